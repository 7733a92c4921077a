//! The vector code. Each kernel is written once and compiled for every instruction set.

use aligned_vec::{AVec, ConstAlign};

/// Runs `$body` compiled for the instruction set in use, with `$simd` as its token.
/// Whatever the body calls must be `#[inline(always)]` to be compiled that way too. So a kernel often
/// has two parts: `dot` chooses the instruction set, and `dot_with` is its body, given the token.
macro_rules! vectorised {
    (|$simd:pat_param| $body:expr) => {{
        macro_rules! with {
            ($token:expr) => {{
                let $simd = $token;
                $crate::kernels::compiled_for(
                    $token,
                    #[inline(always)]
                    || $body,
                )
            }};
        }
        match $crate::kernels::instruction_set() {
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::InstructionSet::Avx512(token) => with!(token),
            #[cfg(target_arch = "x86_64")]
            $crate::kernels::InstructionSet::Avx2(token) => with!(token),
            #[cfg(target_arch = "aarch64")]
            $crate::kernels::InstructionSet::Neon(token) => with!(token),
            #[cfg(test)]
            $crate::kernels::InstructionSet::Portable512 => with!(pulp::Scalar512b),
            $crate::kernels::InstructionSet::Scalar => with!(pulp::Scalar::new()),
        }
    }};
}
pub(crate) use vectorised;

/// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined.
#[inline(always)]
pub(crate) fn compiled_for<R>(simd: impl pulp::Simd, body: impl FnOnce() -> R) -> R {
    simd.vectorize(body)
}

/// Whether tiles may fill 32 registers. The stand-in for AVX-512 claims fewer, but takes its tiles.
#[inline(always)]
const fn has_many_registers<S: pulp::Simd>() -> bool {
    S::REGISTER_COUNT >= 32 || size_of::<S::f64s>() == 64
}

pub(crate) mod bytes;
mod choice;
pub(crate) mod coarse_packed;
pub(crate) mod codes;
mod compensated;
pub(crate) mod counts;
mod elementary;
pub(crate) mod entries;
mod jacobi;
mod lu;
pub(crate) mod narrow;
pub(crate) mod outer;
pub(crate) mod packed;
#[cfg(test)]
mod portable;
mod probe;
mod products;
mod real;
pub(crate) mod rough_packed;
pub(crate) mod running;
mod several;
mod single;
pub(crate) mod small;
mod symmetric;
pub(crate) mod triangular;
mod vector;
pub(crate) mod whole;

pub(crate) use choice::{InstructionSet, instruction_set};
pub(crate) use compensated::CompensatedSum;
pub(crate) use elementary::{Arithmetic, PLAIN, exp, ln, ln_1p, ln_1p_unit};
pub(crate) use jacobi::orthogonalise;
pub(crate) use lu::Lu;
pub(crate) use products::{combine, dots};
pub(crate) use real::Real;
pub(crate) use several::{combine_each, interleave, separate, zeros_each};
pub(crate) use single::SingleSymmetric;
pub(crate) use symmetric::Symmetric;
pub(crate) use vector::{
    add_scaled, dot, extremes, length, moments, multiply, subtract_weighted, sum, sum_of_ln_1p,
    weighted_square,
};

/// Adding 1.5·2⁵² rounds to an integer and leaves that integer in the low bits.
pub(crate) const ROUND: f64 = 6_755_399_441_055_744.0;

/// Numbers that start on a cache line, so that no vector load straddles two.
pub(crate) type Column<R = f64> = AVec<R, ConstAlign<64>>;

pub(crate) fn zeros<R: Real>(len: usize) -> Column<R> {
    let mut column = Column::with_capacity(64, len);
    column.resize(len, R::default());
    column
}

/// Adds zeros. It takes a quarter more room than it needs, where doubling would waste too much.
pub(crate) fn lengthen(column: &mut Column, len: usize) {
    if len > column.capacity() {
        column.reserve_exact(len - column.len() + column.len() / 4);
    }
    column.resize(len, 0.0);
}

pub(crate) fn slices<R>(columns: &[Column<R>]) -> Vec<&[R]> {
    columns.iter().map(|column| &column[..]).collect()
}

pub(crate) fn slices_mut<R>(columns: &mut [Column<R>]) -> Vec<&mut [R]> {
    columns.iter_mut().map(|column| &mut column[..]).collect()
}

/// Asks for the cache line that is `ahead` values past the start of these. It need not exist.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], ahead: usize) {
    let address = values.as_ptr().wrapping_add(ahead);
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

#[cfg(test)]
mod tests;
