//! The vector kernels, in multiplications or values a second: `cargo bench --features bench`.

// The kernels are private to the crate, so they are compiled again here.
#![allow(unused, missing_docs)]
#[path = "../src/error.rs"]
mod error;
#[path = "../src/kernels/mod.rs"]
mod kernels;
#[cfg(test)]
#[path = "../src/testing/numbers.rs"]
mod testing;
#[path = "../src/watch.rs"]
mod watch;

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use kernels::outer::{DEPTH, Standardising, Sums, add_rows, add_triangle};
use kernels::triangular::{backward, forward};
use kernels::{Column, slices, slices_mut, vectorised, zeros};

const N: usize = 512;
const K: usize = 128;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(800))
        .configure_from_args();
    let mut group = criterion.benchmark_group("kernels");
    let mut time = |name: &str, count: usize, run: &mut dyn FnMut()| {
        group.throughput(Throughput::Elements(count as u64));
        group.bench_function(name, |bencher| bencher.iter(&mut *run));
    };
    let wave = |j: usize| Column::from_iter(64, (0..N).map(|i| ((i * K + j) as f64).powi(2).sin()));
    let store: Vec<Column> = (0..K).map(wave).collect();
    let (x, mut eta, mut square) = (slices(&store), zeros(N), vec![zeros(K); K]);

    time("combine", N * K, &mut || kernels::combine(x.iter().map(|&x| (1e-3, x)), &mut eta));
    time("dots", N * K * 12, &mut || kernels::dots(&x, &x[..12], &mut slices_mut(&mut square)));
    let mut g = vec![0.0; K];
    time("moments", 3 * N * K, &mut || _ = black_box(kernels::moments::<false>(&x, x[0], x[1])));
    time("add_triangle", N * K * K / 2, &mut || {
        add_triangle(&x, x[0], &mut slices_mut(&mut square))
    });

    let (weights, mut sums) = ([[1e-3_f32; DEPTH]; 12], vec![zeros(N); 12]);
    time("add_rows", DEPTH * N * 12, &mut || {
        let linear = Sums { weights: &weights, out: &mut slices_mut(&mut sums) };
        let standardising = Standardising { origin: x[20], gain: x[21], skips_nan: false };
        add_rows(&x[..DEPTH], standardising, linear, Sums { weights: &[], out: &mut [] });
    });
    let below =
        |j: usize| Column::from_iter(64, (0..K).map(|i| if i > j { 0.01 * x[j][i] } else { 0.0 }));
    let lower: Vec<Column> = (0..K).map(below).collect();
    time("triangular solves", K * K, &mut || {
        g.copy_from_slice(&x[0][..K]);
        forward(&lower, &mut g);
        backward(&lower, &mut g);
    });
    time("exp", N, &mut || {
        vectorised!(|simd| for (out, &x) in eta.iter_mut().zip(black_box(x[0])) {
            *out = kernels::exp(simd, x);
        });
    });
}
