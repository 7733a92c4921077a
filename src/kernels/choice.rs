//! Which instruction set the kernels use: the widest that gives the scalar code's answers.

use std::cell::Cell;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use super::probe;
use crate::watch::watched;

/// A vector instruction set holds the proof that this processor has it.
#[derive(Clone, Copy)]
pub(crate) enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    /// The vectors and tiles of AVX-512, on any processor.
    #[cfg(test)]
    Portable512,
    Scalar,
}

static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();

thread_local! {
    /// The set that this thread is trying out.
    static ON_TRIAL: Cell<Option<InstructionSet>> = const { Cell::new(None) };
}

#[inline]
pub(crate) fn instruction_set() -> InstructionSet {
    // Tests go on trying sets out after the choice.
    #[cfg(test)]
    if let Some(set) = ON_TRIAL.get() {
        return set;
    }
    CHOSEN.get().copied().unwrap_or_else(choose)
}

/// Threads that come here together each make the choice. Were they to wait for one of them, a child
/// that was forked meanwhile would wait for ever.
#[cold]
fn choose() -> InstructionSet {
    ON_TRIAL.get().unwrap_or_else(|| {
        let found = first_sound(&candidates(&std::env::var("NCVRS_SIMD").unwrap_or_default()));
        *CHOSEN.get_or_init(|| found)
    })
}

/// This processor's sets, widest first, from the one that is `named` on if it is among them.
pub(super) fn candidates(named: &str) -> Vec<InstructionSet> {
    let sets = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(InstructionSet::Avx512),
        #[cfg(test)]
        (named == InstructionSet::Portable512.name()).then_some(InstructionSet::Portable512),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(InstructionSet::Avx2),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(InstructionSet::Neon),
        Some(InstructionSet::Scalar),
    ];
    let mut sets = Vec::from_iter(sets.into_iter().flatten());
    sets.split_off(sets.iter().position(|set| set.name() == named).unwrap_or(0))
}

/// The first of these whose answers to the probe are those of the scalar code.
pub(super) fn first_sound(sets: &[InstructionSet]) -> InstructionSet {
    // Under a watch of its own, the probe neither calls the caller's observer nor is stopped by it.
    let answers = |set: InstructionSet| {
        set.run(|| watched(|_| Ok::<_, Infallible>(()), probe::answers)).and_then(Result::ok)
    };
    let expected = answers(InstructionSet::Scalar);
    let is_sound = |&set: &InstructionSet| expected.is_some() && answers(set) == expected;
    sets.iter().copied().find(is_sound).unwrap_or(InstructionSet::Scalar)
}

impl InstructionSet {
    /// As `NCVRS_SIMD` spells it.
    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            #[cfg(test)]
            Self::Portable512 => "portable512",
            Self::Scalar => "scalar",
        }
    }

    /// Does some work with this set on trial. `None` if it panics.
    pub(super) fn run<R>(self, work: impl FnOnce() -> R) -> Option<R> {
        let outer = ON_TRIAL.replace(Some(self));
        let outcome = catch_unwind(AssertUnwindSafe(work));
        ON_TRIAL.set(outer);
        outcome.ok()
    }
}
