//! A quadratic loss from the Gram matrix of all columns, after which X is never read again.

use super::{Loss, nonzero};
use crate::Result;
use crate::design::{Matrix, Scaling};
use crate::kernels::{Column, combine, dots, slices, slices_mut, vectorised, zeros};
use crate::sample::Sample;
use crate::workers::Workers;

pub(crate) struct GramLoss {
    /// Σ w·xⱼ·xₖ, with the intercept last.
    gram: Vec<Column>,
    /// The scores and the loss at β = 0.
    null_scores: Column,
    null_loss: f64,
    scores: Column,
}

impl GramLoss {
    /// `null_scores` includes the intercept's.
    pub fn new(
        (x, sample, scaling): (&Matrix, &Sample, &Scaling),
        null_scores: &[f64],
        null_loss: f64,
        workers: &Workers,
    ) -> Result<Self> {
        const ROWS: usize = 512;
        const PANEL: usize = 48;
        let p = x.shape().1;
        let features: Vec<usize> = (0..p).collect();
        let mut gram = vec![zeros(p + 1); p + 1];
        let mut block = vec![zeros(ROWS.min(sample.rows.len())); p + 1];
        for (rows, weight) in sample.rows.chunks(ROWS).zip(sample.weight.chunks(ROWS)) {
            block.iter_mut().for_each(|column| column.truncate(rows.len()));
            let (columns, root) = block.split_at_mut(p);
            let root = &mut root[0][..];
            root.iter_mut().zip(weight).for_each(|(root, weight)| *root = weight.sqrt());

            let work = rows.len() * p * p / 8;
            let panels = features.chunks(PANEL).zip(columns.chunks_mut(PANEL));
            workers.try_map(work, panels, |(features, columns)| {
                x.design().fetch(rows, features, &mut slices_mut(columns))?;
                for (&j, column) in features.iter().zip(columns) {
                    scaling.prepare(j, column);
                    vectorised!(|_| for (x, root) in column.iter_mut().zip(&*root) {
                        *x *= root;
                    });
                }
                Ok(())
            })?;
            let block = slices(&block);
            workers.map(work, gram.chunks_mut(PANEL).enumerate().rev(), |(k, out)| {
                let (start, end) = (k * PANEL, k * PANEL + out.len());
                dots(&block[..end], &block[start..end], &mut slices_mut(out));
            });
        }
        for j in 0..=p {
            for k in 0..j {
                gram[k][j] = gram[j][k];
            }
        }
        let null_scores = Column::from_slice(64, null_scores);
        Ok(Self { gram, scores: null_scores.clone(), null_scores, null_loss })
    }
}

impl Loss for GramLoss {
    fn is_quadratic(&self) -> bool {
        true
    }

    fn move_to(&mut self, features: &[usize], beta: &[f64]) -> f64 {
        let (features, beta) = nonzero(features, beta);
        let columns: Vec<&[f64]> = features.iter().map(|&j| &self.gram[j][..]).collect();
        let negated: Vec<f64> = beta.iter().map(|beta| -beta).collect();
        self.scores.copy_from_slice(&self.null_scores);
        combine(&columns, &[&negated], &mut [&mut self.scores]);
        let gain = |(&j, beta): (&usize, &f64)| beta * (self.null_scores[j] + self.scores[j]) / 2.0;
        let explained: f64 = features.iter().zip(&beta).map(gain).sum();
        // The difference cannot resolve a loss below the rounding of its terms.
        (self.null_loss - explained).max(f64::EPSILON * self.null_loss)
    }

    fn scores(&self, features: &[usize]) -> Vec<f64> {
        features.iter().map(|&j| self.scores[j]).collect()
    }

    fn hessian(&self, features: &[usize], first: usize) -> Vec<Column> {
        let column = |&j: &usize| Column::from_iter(64, features.iter().map(|&k| self.gram[j][k]));
        features[first..].iter().map(column).collect()
    }
}
