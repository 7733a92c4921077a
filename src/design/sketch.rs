//! The prepared columns to eight bits, with the size of what that leaves out.
//!
//! A pass over X is held up by memory, and a pass over this reads an eighth as much. A product with
//! a vector v is off by at most the column's error times ‖v‖ (Cauchy–Schwarz).

use std::ops::Range;

use super::panels::{Vectors, scan_panels};
use super::{Receiver, Scan};
use crate::kernels::bytes::{Block, HEIGHT, add_blocks};
use crate::kernels::outer::STRIP;
use crate::kernels::{Column, slices, slices_mut, zeros};
use crate::watch::checkpoint;
use crate::workers::Workers;

/// X is read this many columns at a time, which keeps a block of its rows in cache.
const PANEL: usize = 16 * STRIP;

pub(crate) struct Sketch {
    /// For each strip of columns, its blocks of rows.
    strips: Vec<Vec<Block>>,
    /// For each column, the length of its error, with the rounding of a scan allowed for.
    pub errors: Vec<f64>,
    /// Nine in ten are no larger.
    pub usual_error: f64,
}

impl Sketch {
    /// The usual error of a normal column, per root of the number of rows.
    pub const NORMAL_ERROR: f64 = 0.006;

    /// Whether X is too large for the cache, and there is room for a sketch: it is tiny, or else it
    /// keeps a fit's memory below a quarter of that of X, and below a gigabyte. If it `is_shared` by
    /// many samples, it is small beside their own memory.
    pub fn suits((n, p): (usize, usize), is_shared: bool) -> bool {
        const REST_OF_FIT: usize = 16 << 20;
        let room = (2 * n * p)
            .saturating_sub(if is_shared { 0 } else { REST_OF_FIT })
            .clamp(6 << 20, 1 << 30);
        n >= HEIGHT && p >= 4 * STRIP && n * p >= 1 << 20 && Self::bytes((n, p)) <= room
    }

    pub fn bytes((n, p): (usize, usize)) -> usize {
        n.div_ceil(HEIGHT) * p.div_ceil(STRIP) * size_of::<Block>()
    }

    /// `read` writes some rows of some prepared columns, by rows. Those that do not count are zero.
    pub(super) fn new(
        (n, p): (usize, usize),
        counts: &[bool],
        workers: &Workers,
        read: impl Fn(Range<usize>, Range<usize>, &mut [&mut [f32]]) + Sync,
    ) -> Self {
        // As for a dense scan, each term is rounded within its block and once for each block.
        let rounding = (2 * HEIGHT + n / HEIGHT) as f32 * f32::EPSILON;
        let panels = workers.map(n * p, (0..p).step_by(PANEL), |first| {
            let columns = first..p.min(first + PANEL);
            let width = columns.len().next_multiple_of(STRIP);
            let mut strips: Vec<Vec<Block>> =
                (0..width / STRIP).map(|_| Vec::with_capacity(n.div_ceil(HEIGHT))).collect();
            // The padding keeps the rows from competing for the same lines of the cache.
            let mut rows: Vec<Column<f32>> = vec![zeros(width + 16); HEIGHT];
            let mut squares = vec![0.0; width];
            for (top, counts) in (0..).step_by(HEIGHT).zip(counts.chunks(HEIGHT)) {
                checkpoint();
                let rows = &mut rows[..counts.len()];
                read(top..top + counts.len(), columns.clone(), &mut slices_mut(rows));
                for (row, &is_counted) in rows.iter_mut().zip(counts) {
                    if !is_counted {
                        row.fill(0.0);
                    }
                }
                let rows = slices(rows);
                let squares = squares.as_chunks_mut().0;
                for (k, (strip, squares)) in strips.iter_mut().zip(squares).enumerate() {
                    strip.push(Block::new(&rows, k * STRIP, rounding, squares));
                }
            }
            (strips, squares)
        });
        let errors: Vec<f64> = panels
            .iter()
            .flat_map(|(_, squares)| squares)
            .map(|square: &f64| square.sqrt())
            .collect();
        let usual_error =
            *errors[..p].to_vec().select_nth_unstable_by(p * 9 / 10, f64::total_cmp).1;
        let strips = panels.into_iter().flat_map(|(strips, _)| strips).collect();
        Self { strips, errors, usual_error }
    }

    /// Hands over the products with the prepared columns, times the scan's `sizes`.
    pub fn scan(&self, scan: &Scan, receive: &Receiver, workers: &Workers) {
        let vectors = Vectors::<f32>::new(scan, false);
        scan_panels(scan, &vectors.units, scan.linear[0].len(), receive, workers, |panel, out| {
            let weights = slices(&vectors.whole);
            let strips = &self.strips[panel.start / STRIP..];
            for (start, blocks) in (0..panel.len()).step_by(STRIP).zip(strips) {
                checkpoint();
                add_blocks(blocks, &weights, out, start);
            }
        });
    }
}
