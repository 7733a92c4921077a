//! Prepares the main sample and the others, a group at a time.

use std::borrow::Cow;
use std::iter::Peekable;
use std::sync::Arc;

use super::prepared::Prepared;
use super::scanner::Scanner;
use super::tall::{Tall, TallSample, is_tall};
use crate::design::Matrix;
use crate::error::Result;
use crate::memory::require_room_for_tables;
use crate::options::Settings;
use crate::sample::Sample;
use crate::tuning::SAMPLES_AT_ONCE;

/// Folds of tall data hold no rows, so as many go side by side as have paths of so many values in all.
/// Those that cannot must be started again whenever a search goes further.
const TALL_PATH_VALUES: usize = 1 << 23;
/// About how many values a path keeps for each coefficient, besides its Hessians.
const VALUES_PER_COEFFICIENT: usize = 200;

/// A sample other than the main one.
pub(crate) enum Rows<'a> {
    Listed(Sample),
    /// The main sample without these rows of X, which are in order.
    Without(Cow<'a, [usize]>),
    /// It has columns of its own, as the fold of a mixed model does. So it shares no column and no pass.
    Apart(&'a Matrix<'a>, &'a Sample),
}

/// A prepared sample.
pub(super) struct Member<'a> {
    /// As [`Problem::sample`](super::Problem::sample).
    pub sample: Cow<'a, Sample>,
    pub prepared: Arc<Prepared>,
    pub tall: Option<TallSample>,
    /// As [`Problem::apart`](super::Problem::apart).
    pub apart: Option<Scanner<'a>>,
}

/// One on its way to that.
#[expect(clippy::large_enum_variant, reason = "there is one for each fold, and only briefly")]
enum Pending<'a> {
    Ready(Member<'a>),
    /// It waits for the group's first pass over X.
    Listed(Cow<'a, Sample>),
}

pub(super) struct Members<'a, I: Iterator> {
    scanner: &'a Scanner<'a>,
    main: &'a Sample,
    others: Peekable<I>,
    settings: &'a Settings,
    n_penalties: usize,
    has_begun: bool,
    tall: Option<Tall<'a>>,
}

impl<'a, 'r: 'a, I: Iterator<Item = Rows<'r>>> Members<'a, I> {
    /// There are `settings` for each penalty.
    pub fn new(
        scanner: &'a Scanner<'a>,
        main: &'a Sample,
        others: I,
        settings: &[&'a Settings],
    ) -> Self {
        let (others, n_penalties) = (others.peekable(), settings.len());
        Self {
            scanner,
            main,
            others,
            settings: settings[0],
            n_penalties,
            has_begun: false,
            tall: None,
        }
    }

    /// The first group begins with the main sample.
    pub fn next_group(&mut self) -> Result<Option<Vec<Member<'a>>>> {
        let mut group = Vec::new();
        if !std::mem::replace(&mut self.has_begun, true) {
            group.push(self.main_member()?);
        }
        let (mut listed, most) = (group.len(), self.most_at_once());
        while listed < SAMPLES_AT_ONCE && group.len() < most && self.others.peek().is_some() {
            let count = (SAMPLES_AT_ONCE - listed).min(most - group.len());
            let rows = Vec::from_iter(self.others.by_ref().take(count));
            let Self { scanner, main, tall, settings, .. } = &*self;
            let pend = |rows| pending(rows, main, tall.as_ref(), scanner, settings);
            let more = scanner.workers.try_map(count * main.rows.len(), rows, pend)?;
            listed += more
                .iter()
                .filter(|member| !matches!(member, Pending::Ready(Member { tall: Some(_), .. })))
                .count();
            group.extend(more);
        }

        let waiting = Vec::from_iter(group.iter().filter_map(|member| match member {
            Pending::Listed(sample) => Some(&**sample),
            Pending::Ready(_) => None,
        }));
        let mut prepared = Vec::new().into_iter();
        if !waiting.is_empty() {
            prepared = Prepared::all(self.scanner, &waiting, self.settings)?.into_iter();
        }
        let finish = |member| match member {
            Pending::Ready(member) => Some(member),
            Pending::Listed(sample) => {
                Some(Member { sample, prepared: prepared.next()?, tall: None, apart: None })
            }
        };
        Ok((!group.is_empty()).then(|| group.into_iter().filter_map(finish).collect()))
    }

    /// Tall data have theirs prepared at once, since the folds are made from it.
    fn main_member(&mut self) -> Result<Pending<'a>> {
        let Self { scanner, main, settings, .. } = *self;
        let (sample, next) = (Cow::Borrowed(main), self.others.peek());
        if !is_tall(scanner.x, main.rows.len(), settings.outputs.width()) {
            return Ok(Pending::Listed(sample));
        }
        let prepared = Prepared::all(scanner, &[main], settings)?.remove(0);
        let has_folds = matches!(next, Some(Rows::Without(_)));
        self.tall = Tall::new(scanner, main, &prepared, settings, has_folds)?;
        Ok(Pending::Ready(Member {
            sample,
            prepared,
            tall: self.tall.as_ref().map(Tall::main_sample),
            apart: None,
        }))
    }

    fn most_at_once(&self) -> usize {
        if self.tall.is_none() {
            return SAMPLES_AT_ONCE;
        }
        let size = (self.scanner.x.shape().1 + 1) * self.settings.outputs.width();
        let each = self.n_penalties * size * (VALUES_PER_COEFFICIENT + 3 * size);
        (TALL_PATH_VALUES / each).max(SAMPLES_AT_ONCE)
    }
}

fn pending<'a>(
    rows: Rows<'a>,
    main: &'a Sample,
    tall: Option<&Tall>,
    scanner: &Scanner<'a>,
    settings: &Settings,
) -> Result<Pending<'a>> {
    let left_out: Arc<[usize]> = match rows {
        Rows::Listed(sample) => {
            require_room_for_tables(sample.y.len())?;
            return Ok(Pending::Listed(Cow::Owned(sample)));
        }
        Rows::Apart(x, sample) => {
            let own = Scanner::new(x, sample, scanner.workers)?;
            let prepared = Prepared::all(&own, &[sample], settings)?.remove(0);
            return Ok(Pending::Ready(Member {
                sample: Cow::Borrowed(sample),
                prepared,
                tall: None,
                apart: Some(own),
            }));
        }
        Rows::Without(rows) => main.places_of(&rows, scanner.x.shape().0).into(),
    };
    if let Some(tall) = tall
        && let Some((prepared, tall)) = tall.fold(Arc::clone(&left_out))?
    {
        let (sample, prepared) = (Cow::Borrowed(main), Arc::new(prepared));
        return Ok(Pending::Ready(Member { sample, prepared, tall: Some(tall), apart: None }));
    }
    require_room_for_tables(main.y.len())?;
    Ok(Pending::Listed(Cow::Owned(main.only(&main.other_places(&left_out)))))
}
