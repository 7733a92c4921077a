//! A sample's prepared column, as a function of the whole data's.

use super::Scaling;

/// The map from x to `stretch`·x + `shift`.
#[derive(Clone, Copy)]
pub(crate) struct Affine {
    pub stretch: f64,
    pub shift: f64,
}

impl Affine {
    pub const IDENTITY: Self = Self { stretch: 1.0, shift: 0.0 };

    /// From column j as the `whole` data prepare it, to that of a `sample` which fills it alike. The
    /// stretch is not finite if the column is constant in the whole data.
    pub fn between(whole: &Scaling, sample: &Scaling, j: usize) -> Self {
        Self {
            stretch: sample.gain[j] / whole.gain[j],
            shift: (whole.centre[j] - sample.centre[j]) * sample.gain[j],
        }
    }

    /// The same for every column, and last for the intercept. A constant column has no stretch.
    pub fn of_columns(whole: &Scaling, sample: &Scaling) -> Vec<Self> {
        let map = |j: usize| {
            let map = Self::between(whole, sample, j);
            if whole.gain[j] > 0.0 { map } else { Self { stretch: 0.0, ..map } }
        };
        (0..whole.gain.len()).map(map).chain([Self::IDENTITY]).collect()
    }

    /// About how much it magnifies the rounding of a column of unit size.
    pub fn magnification(self) -> f64 {
        self.stretch.hypot(self.shift)
    }

    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        self.stretch * x + self.shift
    }

    /// The mapped column's product with a vector that sums to `total`, from the `product` of x.
    #[inline(always)]
    pub fn product(self, product: f64, total: f64) -> f64 {
        self.stretch * product + self.shift * total
    }

    /// Its square's product with such a vector, from those of x² and of x.
    #[inline(always)]
    pub fn square_product(self, of_square: f64, product: f64, total: f64) -> f64 {
        let Self { stretch, shift } = self;
        stretch * (stretch * of_square + 2.0 * shift * product) + shift * shift * total
    }
}
