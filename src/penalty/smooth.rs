//! Soft-thresholding with its corners rounded off, for following a curve of solutions.

/// A function's value, with its derivatives in its argument and in the radius of its corners.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smooth {
    pub value: f64,
    pub slope: f64,
    pub by_radius: f64,
}

/// S(x, `level`), exactly so if `radius` is zero.
pub(crate) fn shrink(x: f64, level: f64, radius: f64) -> Smooth {
    if level == 0.0 {
        return Smooth { value: x, slope: 1.0, by_radius: 0.0 };
    }
    // max(x, 0) as a hyperbola
    let ramp = |x: f64| {
        let root = x.hypot(radius).max(f64::MIN_POSITIVE);
        ((x + x.hypot(radius)) / 2.0, (1.0 + x / root) / 2.0, radius / root / 2.0)
    };
    let (up, down) = (ramp(x - level), ramp(-x - level));
    Smooth { value: up.0 - down.0, slope: up.1 + down.1, by_radius: up.2 - down.2 }
}
