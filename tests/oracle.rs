//! The paper's plain cyclic algorithm, as a judge of our paths.
//!
//! Where the objective is locally convex we must agree with it. Beyond that the two may find
//! different solutions, and ours must be as good on average, and go as far.

use ncvrs::{Data, Family, Options, PathFit, Penalty, Rescale, fit};
use ndarray::{Array1, Array2, ArrayView1, Axis, ShapeBuilder};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The univariate solution for a curvature v above the penalty's bend.
fn threshold(penalty: Penalty, z: f64, lambda: f64, v: f64) -> f64 {
    let soft = |level: f64| z.signum() * (z.abs() - level).max(0.0);
    match penalty {
        Penalty::Mcp { gamma } | Penalty::Scad { gamma } if z.abs() > v * gamma * lambda => z / v,
        Penalty::Mcp { gamma } => soft(lambda) / (v - 1.0 / gamma),
        Penalty::Scad { gamma } if z.abs() > (v + 1.0) * lambda => {
            soft(gamma * lambda / (gamma - 1.0)) / (v - 1.0 / (gamma - 1.0))
        }
        _ => soft(lambda) / v,
    }
}

/// Columns with mean 0 and mean square 1, and then a column of ones.
struct Problem {
    x: Array2<f64>,
    y: Array1<f64>,
    family: Family,
    penalty: Penalty,
    rescale: Rescale,
}

impl Problem {
    /// Coordinate descent within IRLS, from each λ's solution to the next. Ends where a fit
    /// saturates or does not settle.
    fn cyclic_path(&self, lambdas: &[f64]) -> Vec<Array1<f64>> {
        let (n, intercept) = (self.y.len() as f64, self.x.ncols() - 1);
        let (mut beta, mut path) = (Array1::<f64>::zeros(intercept + 1), Vec::new());
        let mut null_loss = 0.0;
        for &lambda in lambdas {
            let settles = (0..3000).any(|_| {
                let (mut residual, curvature) = self.residual_and_curvature(&beta);
                let mut largest_change: f64 = 0.0;
                for j in (0..=intercept).rev() {
                    let weighted = &self.x.column(j) * &curvature;
                    let v = weighted.dot(&self.x.column(j)) / n;
                    let next =
                        self.step(j, beta[j], self.x.column(j).dot(&residual) / n, v, lambda);
                    residual.scaled_add(beta[j] - next, &weighted);
                    largest_change = largest_change.max(v * (next - beta[j]).abs());
                    beta[j] = next;
                }
                largest_change < 1e-7 || self.loss(&beta) < 0.01 * null_loss
            });
            if !settles
                || beta.iter().any(|beta| !beta.is_finite())
                || self.loss(&beta) < 0.01 * null_loss
            {
                break;
            }
            if path.is_empty() && self.family == Family::Binomial {
                null_loss = self.loss(&beta);
            }
            path.push(beta.clone());
        }
        path
    }

    fn step(&self, j: usize, beta: f64, score: f64, v: f64, lambda: f64) -> f64 {
        let lambda = if j + 1 == self.x.ncols() { 0.0 } else { lambda };
        if self.rescale == Rescale::Adaptive {
            return threshold(self.penalty, score + v * beta, lambda, 1.0) / v;
        }
        // Overstating a small curvature only shortens the step.
        let v = v.max(1.5 / (self.penalty.gamma().unwrap() - 1.0));
        threshold(self.penalty, score + v * beta, lambda, v)
    }

    fn residual_and_curvature(&self, beta: &Array1<f64>) -> (Array1<f64>, Array1<f64>) {
        let eta = self.x.dot(beta);
        if self.family == Family::Gaussian {
            return (&self.y - eta, Array1::ones(self.y.len()));
        }
        let mean = eta.mapv(|eta| 1.0 / (1.0 + (-eta).exp()));
        (&self.y - &mean, mean.mapv(|mean| mean * (1.0 - mean)))
    }

    fn loss(&self, beta: &Array1<f64>) -> f64 {
        let row = |(eta, y): (f64, &f64)| match self.family {
            Family::Gaussian => (y - eta).powi(2) / 2.0,
            _ => eta.max(0.0) + (-eta.abs()).exp().ln_1p() - y * eta,
        };
        self.x.dot(beta).into_iter().zip(&self.y).map(row).sum::<f64>() / self.y.len() as f64
    }

    fn objective(&self, beta: &Array1<f64>, lambda: f64) -> f64 {
        let penalty = |&beta: &f64| self.penalty.value(beta, lambda).unwrap();
        self.loss(beta) + beta.iter().take(beta.len() - 1).map(penalty).sum::<f64>()
    }

    fn our_path(&self) -> (PathFit, Vec<Array1<f64>>) {
        let x = self.x.slice(ndarray::s![.., ..-1]);
        let options = Options::default()
            .family(self.family)
            .penalty(self.penalty)
            .rescale(self.rescale)
            .n_lambdas(40);
        let path = fit(&Data::new(x, &self.y), &options.lambda_min_ratio(0.03).tol(1e-7)).unwrap();
        let whole = |(coef, &intercept): (ArrayView1<f64>, &f64)| {
            coef.iter().copied().chain([intercept]).collect()
        };
        let solutions = path.coef().rows().into_iter().zip(&path.intercept).map(whole).collect();
        (path, solutions)
    }

    fn draw(family: Family, rescale: Rescale, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (n, p) = (rng.random_range(40..100), rng.random_range(10..80));
        let (rho, gamma): (f64, f64) = (rng.random_range(0.0..0.9), rng.random_range(1.3..5.0));
        // On a fixed scale, a logistic loss has a fifth of the curvature to set against the bend.
        let gamma = if rescale == Rescale::Fixed { 5.0 * gamma } else { gamma };
        let mut noise = || (0..12).map(|_| rng.random::<f64>()).sum::<f64>() - 6.0;
        let common = Array1::from_shape_simple_fn(n, &mut noise);
        let mut x = Array2::from_shape_fn((n, p + 1).f(), |(i, _)| {
            rho.sqrt() * common[i] + (1.0 - rho).sqrt() * noise()
        });
        x -= &x.mean_axis(Axis(0)).unwrap();
        x /= &x.std_axis(Axis(0), 0.0);
        x.column_mut(p).fill(1.0);
        let y = Array1::from_shape_fn(n, |i| x[[i, 0]] - x[[i, 3]] + 0.7 * x[[i, 6]] + noise());
        let y = if family == Family::Gaussian { y } else { y.mapv(|y| f64::from(y > 0.0)) };
        let penalty = if seed.is_multiple_of(2) {
            Penalty::Mcp { gamma }
        } else {
            Penalty::Scad { gamma: gamma + 1.0 }
        };
        Self { x, y, family, penalty, rescale }
    }
}

fn compare(family: Family, rescale: Rescale, problems: u64) {
    let (mut excesses, mut lengths, mut convex) = (Vec::new(), [0, 0], 0);
    for seed in
        0..std::env::var("NCVRS_ORACLE_PROBLEMS").map_or(problems, |count| count.parse().unwrap())
    {
        let problem = Problem::draw(family, rescale, seed);
        let (path, ours) = problem.our_path();
        let grid: Vec<f64> =
            (0..40).map(|k| path.lambdas[0] * 0.03_f64.powf(f64::from(k) / 39.0)).collect();
        let theirs = problem.cyclic_path(&grid);
        lengths = [lengths[0] + ours.len(), lengths[1] + theirs.len()];

        let mut beyond = Vec::new();
        for (k, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
            let excess =
                (problem.objective(ours, grid[k]) / problem.objective(theirs, grid[k])).ln();
            if !path.locally_convex.as_ref().unwrap()[k] {
                beyond.push(excess);
            } else if (ours - theirs).iter().all(|difference| difference.abs() < 1e-3) {
                convex += 1;
            } else {
                // Of two close competitors we admit the stronger, and a cycle the first it meets.
                assert!(
                    ours.iter().zip(theirs).any(|(&a, &b)| (a == 0.0) != (b == 0.0)),
                    "seed {seed}, λ {k}"
                );
            }
        }
        excesses.extend(Array1::from(beyond).mean());
    }
    let excess = Array1::from(excesses);
    let (mean, error) = (excess.mean().unwrap(), excess.std(1.0) / (excess.len() as f64).sqrt());
    println!("{family:?}, {rescale:?}: log objective {mean:+.4} ± {error:.4}, lengths {lengths:?}");
    assert!(convex as u64 > 8 * problems && excess.len() as u64 > problems / 2);
    assert!(lengths[0] >= lengths[1], "our paths and theirs have lengths {lengths:?}");
    // An adaptive logistic fit minimises no objective, so it too is judged by the one as written.
    assert!(mean <= 2.0 * error, "our objective is higher by {mean} ± {error}");
}

#[test]
fn linear_paths_are_as_low_and_as_long() {
    compare(Family::Gaussian, Rescale::Adaptive, 100);
}

#[test]
fn fixed_logistic_paths_are_as_low_and_as_long() {
    compare(Family::Binomial, Rescale::Fixed, 40);
}

#[test]
fn adaptive_logistic_paths_are_as_low_and_as_long() {
    compare(Family::Binomial, Rescale::Adaptive, 30);
}
