//! `exp` and `ln` without branches or calls, so that loops over them vectorise.

use std::f64::consts::{LN_2, LOG2_E};

/// How to multiply and add: in one instruction where the token of `vectorised!` has that, or else
/// by [`PLAIN`].
pub(crate) trait Arithmetic: Copy {
    /// a·b + c
    fn fused(self, a: f64, b: f64, c: f64) -> f64;
}

impl<S: pulp::Simd> Arithmetic for S {
    #[inline(always)]
    fn fused(self, a: f64, b: f64, c: f64) -> f64 {
        if S::F64_LANES > 1 { a.mul_add(b, c) } else { a * b + c }
    }
}

/// For code that is compiled for no instruction set in particular.
pub(crate) const PLAIN: pulp::Scalar = pulp::Scalar;

/// eˣ to about one unit in the last place. Arguments are clamped to ±700.
#[inline(always)]
pub(crate) fn exp(simd: impl Arithmetic, x: f64) -> f64 {
    use super::ROUND;
    // ln 2 in two parts; the first is short enough for k times it to be exact.
    const LN_2_HIGH: f64 = 0.693_145_751_953_125;
    const LN_2_LOW: f64 = 1.428_606_820_309_417_3e-6;
    // (eʳ − 1 − r)/r², interpolated at the Chebyshev nodes of ±½·ln 2. With these eʳ is off by 2·10⁻¹⁷.
    const TERMS: [f64; 10] = [
        0.500_000_000_000_000_1,
        0.166_666_666_666_666_69,
        0.041_666_666_666_624_136,
        0.008_333_333_333_330_063,
        0.001_388_888_891_720_967,
        1.984_126_986_305_050_6e-4,
        2.480_152_130_224_108_2e-5,
        2.755_726_846_483_162_7e-6,
        2.762_008_545_501_841_4e-7,
        2.510_038_319_586_702e-8,
    ];

    let x = x.clamp(-700.0, 700.0);
    let shifted = simd.fused(x, LOG2_E, ROUND);
    let k = shifted - ROUND;
    let rest = simd.fused(k, -LN_2_LOW, simd.fused(k, -LN_2_HIGH, x));
    let two_to_k = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let less_one = simd.fused(polynomial(simd, &TERMS, rest), rest * rest, rest);
    simd.fused(less_one, two_to_k, two_to_k)
}

/// ln x for a positive normal x, to within rounding of 1 or of the result.
#[inline(always)]
pub(crate) fn ln(simd: impl Arithmetic, x: f64) -> f64 {
    let (exponent, fraction) = split(x);
    exponent * LN_2 + ln_1p_unit(simd, fraction)
}

/// ln(1 + x), for any x that is not negative.
#[inline(always)]
pub(crate) fn ln_1p(simd: impl Arithmetic, x: f64) -> f64 {
    let (exponent, fraction) = if x < 1.0 { (0.0, x) } else { split(1.0 + x) };
    exponent * LN_2 + ln_1p_unit(simd, fraction)
}

/// The whole k and the f in [0, 1) for which x is 2ᵏ·(1 + f).
#[inline(always)]
fn split(x: f64) -> (f64, f64) {
    // With the exponent's bits as its lowest, 2⁵² is that much larger.
    const WHOLE: f64 = 4_503_599_627_370_496.0;
    let exponent = f64::from_bits(x.to_bits() >> 52 | WHOLE.to_bits()) - (WHOLE + 1023.0);
    let fraction = f64::from_bits(x.to_bits() << 12 >> 12 | 1.0_f64.to_bits());
    (exponent, fraction - 1.0)
}

/// ln(1 + x) for x in [0, 1], as 2·artanh(x / (2 + x)).
#[inline(always)]
pub(crate) fn ln_1p_unit(simd: impl Arithmetic, x: f64) -> f64 {
    const SERIES: [f64; 16] = {
        let (mut terms, mut i) = ([0.0; 16], 0);
        while i < terms.len() {
            terms[i] = 2.0 / (2 * i + 1) as f64;
            i += 1;
        }
        terms
    };
    let s = x / (2.0 + x);
    s * polynomial(simd, &SERIES, s * s)
}

/// Horner's rule on the even and odd terms apart, which halves the chain of dependencies.
#[inline(always)]
fn polynomial<const EVEN_COUNT: usize>(
    simd: impl Arithmetic,
    terms: &[f64; EVEN_COUNT],
    x: f64,
) -> f64 {
    let square = x * x;
    let (mut even, mut odd) = (terms[EVEN_COUNT - 2], terms[EVEN_COUNT - 1]);
    for i in (0..EVEN_COUNT / 2 - 1).rev() {
        even = simd.fused(even, square, terms[2 * i]);
        odd = simd.fused(odd, square, terms[2 * i + 1]);
    }
    simd.fused(odd, x, even)
}
