//! The Hessian of the loss in some features, kept from one step and one λ to the next.

use super::anderson::Anderson;
use super::factor::Factor;
use super::rank_one::PlusRankOne;
use super::system::NewtonSystem;
use crate::kernels::{Column, lengthen};
use crate::layout::Layout;
use crate::loss::{Loss, Snapshot, mirror};
use crate::sets::retain;
use crate::trace::Work;

/// The Hessian is stored as Hⱼₖ / √(vⱼ·vₖ), at a snapshot of a point that may be several steps old.
/// That ratio changes far more slowly than H does. On this scale the adaptive penalty's curvature
/// is also constant, so a factor stays valid as v moves.
#[derive(Default)]
pub(super) struct Hessian {
    pub snapshot: Snapshot,
    pub matrix: Vec<Column>,
    /// How many outputs share each of its rows.
    width: usize,
    /// v at the snapshot.
    pub curvature: Vec<f64>,
    /// The gradient of −ln v̄ at the snapshot, in the coordinates √v·β, where v̄ is the mean of h.
    pub v_gradient: Vec<f64>,
    /// Whether this is the Hessian at the current point. For a quadratic loss it always is.
    pub is_exact: bool,
    /// How many steps have been taken since the snapshot.
    pub age: usize,
    pub system: NewtonSystem,
    /// A factor without the penalty's concavity, which only LARS uses.
    pub lasso_factor: Factor,
    /// The recent steps, for Anderson mixing. They reflect this Hessian's error, so they are
    /// dropped with it.
    pub anderson: Anderson,
}

impl Hessian {
    /// The feature of each row of the matrix. Coupled outputs have a row for each coefficient.
    /// Otherwise all of a feature's outputs share one row.
    pub fn rows<'f>(loss: &dyn Loss, features: &'f Layout) -> Layout<'f> {
        if loss.couples_outputs() { features.whole() } else { features.one_output() }
    }

    /// The Hessian as a matrix over all coefficients, with no term of rank one.
    pub fn plain(&self) -> PlusRankOne<'_> {
        PlusRankOne { width: self.width.max(1), ..PlusRankOne::plain(&self.matrix) }
    }

    /// Adds the features that were appended to the list since the last call.
    pub fn extend(&mut self, loss: &dyn Loss, features: &Layout) {
        if self.matrix.is_empty() && !features.is_empty() {
            self.snapshot = loss.snapshot();
        }
        self.append(loss, features);
    }

    /// Adds the new features' rows and columns, computed at the existing snapshot.
    fn append(&mut self, loss: &dyn Loss, features: &Layout) {
        self.width = if loss.couples_outputs() { 1 } else { features.width() };
        let (first, features) = (self.matrix.len(), &Self::rows(loss, features));
        if first == features.len() {
            return;
        }
        let _timer = Work::Hessian.start(features.len() - first);
        let columns = loss.hessian(&self.snapshot, features, first);
        let (slopes, curvature) =
            loss.curvatures_at(&self.snapshot, &features.part(first..features.len()));
        self.v_gradient.extend(slopes.iter().zip(&curvature).map(|(slope, v)| -slope / v.sqrt()));
        self.curvature.extend(curvature);
        let gain: Vec<f64> = self.curvature.iter().map(|v| 1.0 / v.sqrt()).collect();
        self.matrix.iter_mut().for_each(|column| lengthen(column, features.len()));
        self.matrix.extend(columns);
        for (j, column) in self.matrix.iter_mut().enumerate().skip(first) {
            column.iter_mut().zip(&gain[..=j]).for_each(|(entry, other)| *entry *= gain[j] * other);
            column[j] = column[j].max(f64::EPSILON);
        }
        mirror(&mut self.matrix, first);
    }

    /// Takes the Hessian anew at the current point, unless it is exact already.
    pub fn refresh(&mut self, loss: &dyn Loss, features: &Layout) {
        if !self.is_exact {
            *self = Self { is_exact: true, ..Self::default() };
            self.extend(loss, features);
        }
    }

    /// Like [`Self::refresh`], for a Hessian that is only to guide steps. If the columns hold small
    /// whole numbers, the rows' weights are rounded so that integer products can be used. The
    /// result then does not count as exact.
    pub fn refresh_to_guide(&mut self, loss: &dyn Loss, features: &Layout) {
        match loss.rounded_snapshot(features) {
            Some(snapshot) => {
                *self = Self { snapshot, ..Self::default() };
                self.append(loss, features);
            }
            None => self.refresh(loss, features),
        }
    }

    /// Drops the features that are not kept. `keep` has a flag for each coefficient.
    pub fn retain(&mut self, keep: &[bool]) {
        let _timer = Work::Hessian.start(0);
        let rows = keep.iter().step_by(self.width.max(1)).take(self.matrix.len());
        let keep = &Vec::from_iter(rows.copied());
        self.system.retain(keep);
        self.lasso_factor.retain(keep);
        self.anderson.clear();
        retain(&mut self.curvature, keep);
        retain(&mut self.v_gradient, keep);
        retain(&mut self.matrix, keep);
        let kept = Vec::from_iter((0..keep.len()).filter(|&j| keep[j]));
        let unmoved = keep.iter().take_while(|&&keep| keep).count();
        for column in &mut self.matrix {
            (unmoved..kept.len()).for_each(|place| column[place] = column[kept[place]]);
            column.truncate(kept.len());
        }
    }
}
