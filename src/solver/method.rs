//! The one place that chooses how the quadratic of IRLS is held: from the strong set's sizes, and from
//! how earlier choices fared.

use super::block_system::LARGEST_FRESH_FACTOR;
use super::hessian::Hessian;
use super::history::MOST_STALLS;
use super::strong_set::StrongSet;
use crate::layout::Layout;
use crate::loss::{Footprint, Loss};
use crate::options::Algorithm;
use crate::tuning::{LEAST_PACKED_ROWS, Rule};

/// With fewer features than this a Hessian is quicker, however sparse or packed the columns are
/// (logistic-text).
const LEAST_SWEPT_FEATURES: usize = 128;
/// Sparse columns suit sweeps only if, on average, each stores fewer values than the number of rows
/// divided by this.
const SWEPT_SHARE_OF_ROWS: usize = 8;
/// They must also store, in all, fewer than this many values for each entry of the Hessian.
const SWEPT_VALUES_PER_ENTRY: usize = 4;
/// Given the number of rows: the number of coefficients from which coupled outputs (classes) do
/// without a Hessian. A product with it is then no cheaper than one with the columns (khan), or it
/// costs too much to compute (ten-classes).
const LEAST_COUPLED_SIZE: Rule = |n| (n / 2).clamp(128, 1024);
/// With more coefficients than this, coupled outputs do not go back to a Hessian after stalls.
const LARGEST_COUPLED_HESSIAN: usize = 2048;
/// Given the strong set's size: the number of stalls after which sweeps give way to a Hessian for
/// the rest of that λ.
const STALLS_OF_SWEEPS: Rule = |size| (2 + size / 256).min(MOST_STALLS / 2);
/// Once sweeps have given way at this many λs, the Hessian is kept for the rest of the path.
const FAILURES_OF_SWEEPS: usize = 3;
/// Beyond this size, a model that suits sweeps is tested for convexity without a Hessian too.
const LARGEST_CONVEXITY_FACTOR: usize = 2048;
/// So it is sooner if its Hessian changes with every λ, once the cube of its size is this many times the
/// values in its columns. A fresh factor then costs more than all the products (logistic-text).
const FACTOR_WORK_PER_VALUE: usize = 2048;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Method {
    /// A Hessian, with a factor for Newton's method.
    #[default]
    Hessian,
    /// A working residual, which is updated one column at a time.
    Sweeps,
    /// A working residual, which is updated a panel of packed genotype columns at a time.
    Panels,
}

#[derive(Default)]
pub(super) struct Chooser {
    method: Method,
    /// Whether `method` must not change, because sweeps have failed or because a test has forced
    /// it.
    is_fixed: bool,
    /// At how many λs sweeps have failed to converge.
    failures: usize,
}

impl Chooser {
    /// Keeps to one method, unless that fails.
    #[cfg(test)]
    pub fn forcing(method: Method) -> Self {
        Self { method, is_fixed: true, failures: FAILURES_OF_SWEEPS }
    }

    pub fn method(&self) -> Method {
        self.method
    }

    /// Sweeps that have failed only a few times get another chance.
    pub fn begin_lambda(&mut self) {
        self.is_fixed &= self.failures >= FAILURES_OF_SWEEPS;
    }

    /// Chooses the method for a new strong set. It never returns to a Hessian; only
    /// `gives_up_sweeps` does that. The local linear approximation always has a Hessian, and so
    /// does a loss that holds no columns.
    pub fn choose(&mut self, strong: &StrongSet, loss: &dyn Loss) {
        let is_descent = strong.penalties.settings.solver == Algorithm::CoordinateDescent;
        let is_without_hessian = self.method != Method::Hessian;
        let is_large = Hessian::rows(loss, &strong.features).len() >= LEAST_SWEPT_FEATURES;
        if self.is_fixed || !is_descent || !(is_without_hessian || is_large) {
            return;
        }
        let Some(footprint) = loss.footprint(&strong.features) else { return };
        if footprint.width == 1 && strong.penalties.blocks.is_empty() && are_many_packed(&footprint)
        {
            self.method = Method::Panels;
        } else if is_without_hessian || suits_sweeps(&footprint) {
            self.method = Method::Sweeps;
        }
    }

    /// Goes back to a Hessian if sweeps have stalled too often, and says whether it did.
    pub fn gives_up_sweeps(&mut self, stalls: usize, strong: &StrongSet, loss: &dyn Loss) -> bool {
        let size = strong.features.len();
        let may_have_hessian = !loss.couples_outputs() || size <= LARGEST_COUPLED_HESSIAN;
        let gives_up = stalls >= STALLS_OF_SWEEPS(size) && may_have_hessian;
        if gives_up {
            *self = Self { method: Method::Hessian, is_fixed: true, failures: self.failures + 1 };
        }
        gives_up
    }
}

/// Whether the test of convexity should multiply by the columns, in place of keeping a Hessian.
/// `arranged` lists the coefficients to test, `count` is their number of features, and `has_wide`
/// says whether any of their blocks has several coefficients.
pub(super) fn tests_convexity_by_products(
    loss: &dyn Loss,
    arranged: &Layout,
    count: usize,
    has_wide: bool,
) -> bool {
    let has_no_factor = has_wide && (loss.couples_outputs() || count > LARGEST_FRESH_FACTOR);
    loss.footprint(arranged).is_some_and(|footprint| {
        let is_costly = !loss.is_quadratic()
            && count.saturating_pow(3) / FACTOR_WORK_PER_VALUE > footprint.values;
        (has_no_factor || is_costly || count > LARGEST_CONVEXITY_FACTOR) && suits_sweeps(&footprint)
    })
}

/// Whether the Hessian would dwarf the data, or cost more than it saves.
fn suits_sweeps(footprint: &Footprint) -> bool {
    let Footprint { rows, columns, values, width, couples_outputs, .. } = *footprint;
    let hessian_rows = if couples_outputs { columns * width } else { columns };
    let most_each = (rows / SWEPT_SHARE_OF_ROWS).min(SWEPT_VALUES_PER_ENTRY * hessian_rows);
    (couples_outputs && hessian_rows >= LEAST_COUPLED_SIZE(rows))
        || are_many_packed(footprint)
        || values < columns * most_each
}

/// Whether the columns are long and many, and most of them are genotypes packed in two bits a row.
fn are_many_packed(footprint: &Footprint) -> bool {
    let Footprint { stored_rows, columns, packed, .. } = *footprint;
    stored_rows >= LEAST_PACKED_ROWS && columns >= LEAST_SWEPT_FEATURES && 2 * packed > columns
}
