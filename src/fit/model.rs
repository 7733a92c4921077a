//! One point of a path.

use std::collections::BTreeMap;
use std::slice;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::{Fitted, Hazard, Origin, Predictor, Residual, Unpenalised, as_table};
use crate::data::Data;
use crate::design::{Expansion, Matrix};
use crate::error::{Error, Result};
use crate::family::{Family, Outcome};
use crate::kinship::RandomEffects;

/// One point of a [`PathFit`](super::PathFit).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Model {
    /// The family that was fitted.
    pub family: Family,
    /// The number of columns of X.
    pub n_features: usize,
    /// The strength of the penalty.
    pub lambda: f64,
    /// On the scale of X; zero for a family that has none. With several classes or outcomes it is the first one's.
    pub intercept: f64,
    /// One for each class or outcome.
    pub intercepts: Vec<f64>,
    /// The selected columns, in order.
    pub support: Vec<usize>,
    /// Their coefficients, on the scale of X; those of each class or outcome in turn, if there are
    /// several. See [`Self::support_coefs`].
    pub support_coef: Vec<f64>,
    /// Whether this λ comes before λ*; `None` if that was not sought.
    pub locally_convex: Option<bool>,
    /// The selected columns that separate the outcomes, as a treatment without one event does. They
    /// have no finite estimate, so the size of their coefficients means nothing.
    pub separating: Vec<usize>,
    pub(crate) constants: Vec<f64>,
    /// The logs of a baseline hazard's steps, the thresholds, or the weights of a random effect.
    #[cfg_attr(feature = "serde", serde(rename = "log_steps", with = "crate::serial"))]
    pub(crate) nuisance: Vec<f64>,
    pub(crate) origin: Arc<Origin>,
}

impl Model {
    /// The linear predictor η for each row of `x`.
    ///
    /// # Errors
    /// As for [`PathFit::link`](super::PathFit::link).
    pub fn link<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        self.link_of(&self.origin.matrix(x)?, offset)
    }

    /// As [`Self::link`], but gives the expected outcome; for survival, the relative hazard; and for
    /// matched sets, the relative odds.
    pub fn predict<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        self.origin.require_one_prediction("predictions")?;
        Ok(self.predictions(x, as_table(offset))?.remove_axis(Axis(1)))
    }

    /// As [`PathFit::predict_related`](super::PathFit::predict_related).
    pub fn predict_related<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        kinship: ArrayView2<f64>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        let models = self.fitted().models.with_kinship(Some(kinship.view()));
        Ok(models.link(&self.origin.matrix(x)?, as_table(offset))?.remove_axis(Axis(1)))
    }

    /// For a mixed model: the h² that was used.
    pub fn heritability(&self) -> Option<f64> {
        self.origin.options.heritability
    }

    /// With [`auto_kinship`](crate::Options::auto_kinship): each column's weight in the random effect, which a
    /// prediction adds to its coefficient.
    pub fn random_weights(&self) -> Option<&[f64]> {
        self.nuisance.get(..self.n_features).filter(|_| self.origin.options.auto_kinship)
    }

    /// The coefficients of the selected columns, with a row for each class or outcome.
    pub fn support_coefs(&self) -> ArrayView2<'_, f64> {
        let shape = (self.constants.len(), self.support.len());
        ArrayView2::from_shape(shape, &self.support_coef).unwrap_or(ArrayView2::from(&[[]]))
    }

    /// η for each row of `x`, with a column for each class or outcome. So has any offset.
    ///
    /// # Errors
    /// As for [`PathFit::links`](super::PathFit::links).
    pub fn links<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offsets: Option<ArrayView2<f64>>,
    ) -> Result<Array2<f64>> {
        self.fitted().models.link(&self.origin.matrix(x)?, offsets)
    }

    /// As [`Self::links`], but gives each class's probability, or each expected outcome.
    pub fn predictions<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        offsets: Option<ArrayView2<f64>>,
    ) -> Result<Array2<f64>> {
        let x = self.origin.matrix(x)?;
        self.fitted().models.means(&x, offsets, self.family, &[self.thresholds()])
    }

    /// For ordered classes: the tₖ of P(y ≤ k) = 1/(1 + e^(η − tₖ)). Otherwise empty.
    pub fn thresholds(&self) -> &[f64] {
        self.origin.thresholds(&self.nuisance)
    }

    /// The label of each selected group, with the length of its coefficients. Without
    /// [`feature_groups`](crate::Options::feature_groups), a column's label is its number.
    pub fn selected_groups(&self) -> BTreeMap<usize, f64> {
        let (labels, mut lengths) = (&self.origin.options.feature_groups, BTreeMap::new());
        for (&j, &coef) in self.support.iter().cycle().zip(&self.support_coef) {
            let length = lengths.entry(labels.as_ref().map_or(j, |labels| labels[j])).or_default();
            *length = coef.hypot(*length);
        }
        lengths
    }

    /// How the caller's columns became its features, if its data were [expanded](Data::expanded).
    pub fn expansion(&self) -> Option<&Expansion> {
        self.origin.expansion.as_deref()
    }

    /// The features that a [`refit`](crate::refit) estimates: the selected ones, and the columns of any
    /// selected curve or interaction. It gives their numbers, and their values in the rows of `x`. A gap is
    /// filled as in the fit, or else is NaN.
    ///
    /// # Errors
    /// If `x` does not suit the model.
    pub fn transform<'a>(&self, x: impl Into<Matrix<'a>>) -> Result<(Vec<usize>, Array2<f64>)> {
        let x = self.origin.matrix(x)?;
        x.require_width(self.n_features)?;
        let features = x.with_parents(&self.support);
        x.features(&features).map(|values| (features, values))
    }

    /// A residual for each row, or NaN for one that is dropped. Weights count observations, so they change none.
    ///
    /// # Errors
    /// If the data do not suit the model.
    pub fn residuals(&self, data: &Data, kind: Residual) -> Result<Array1<f64>> {
        self.origin.require_one_output("residual_table")?;
        Ok(self.residual_table(data, kind)?.remove_axis(Axis(1)))
    }

    /// The same with a column for each class or outcome. A class's response residual is its indicator
    /// less its probability, and a row's deviance residual stands in the column of its own class.
    ///
    /// # Errors
    /// If the data do not suit the model.
    pub fn residual_table(&self, data: &Data, kind: Residual) -> Result<Array2<f64>> {
        let data = &self.origin.data(data)?;
        self.require_outcomes(data)?;
        kind.of(self, data, self.predictor_for(data).link_despite_gaps(&data.x, data.offset)?)
    }

    /// For survival data: the cumulative hazard, with a row for each row of `x` and a column for each time.
    /// After the last event it stays level. With competing risks it is the subdistribution's.
    ///
    /// # Errors
    /// As for [`Self::link`]; for another family; and for strata that the fit did not see.
    pub fn cumulative_hazard<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        times: &[f64],
        strata: Option<&[usize]>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.hazard()?.cumulative(&self.link(x, offset)?, times, strata)
    }

    /// As [`Self::cumulative_hazard`], but gives the probability of outlasting each time.
    pub fn survival<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        times: &[f64],
        strata: Option<&[usize]>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.require_causes(false)?;
        Ok(self.cumulative_hazard(x, times, strata, offset)?.mapv_into(|hazard| (-hazard).exp()))
    }

    /// For competing risks: as [`Self::cumulative_hazard`], but gives the probability of an event of the
    /// model's cause by each time.
    pub fn cumulative_incidence<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        times: &[f64],
        strata: Option<&[usize]>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array2<f64>> {
        self.require_causes(true)?;
        let hazards = self.cumulative_hazard(x, times, strata, offset)?;
        Ok(hazards.mapv_into(|hazard| -(-hazard).exp_m1()))
    }

    /// One less the survival overstates a risk that others compete with.
    fn require_causes(&self, is_wanted: bool) -> Result<()> {
        let problem = match (self.family.facts().outcome == Outcome::TimeAndCause, is_wanted) {
            (true, false) => {
                "is of one cause among several, so it has a cumulative incidence and no survival"
            }
            (false, true) => "has no cumulative incidence: only the fine_gray family does",
            _ => return Ok(()),
        };
        Err(Error::unsuitable("the model", problem))
    }

    /// As [`Self::survival`], but gives the first time at which that is at most ½, or infinity.
    pub fn median_survival<'a>(
        &self,
        x: impl Into<Matrix<'a>>,
        strata: Option<&[usize]>,
        offset: Option<ArrayView1<f64>>,
    ) -> Result<Array1<f64>> {
        self.require_causes(false)?;
        self.hazard()?.medians(&self.link(x, offset)?, strata)
    }

    fn link_of(&self, x: &Matrix, offset: Option<ArrayView1<f64>>) -> Result<Array1<f64>> {
        self.origin.require_one_output("links")?;
        Ok(self.fitted().models.link(x, as_table(offset))?.remove_axis(Axis(1)))
    }

    /// Refuses outcomes that are not of its kind. They may lack some classes.
    pub(crate) fn require_outcomes(&self, data: &Data) -> Result<()> {
        if data.family(self.family) != self.family {
            return Err(Error::unsuitable(
                "strata",
                "must be left out, because the model was fitted without",
            ));
        }
        data.validate(self.family)?;
        if data.is_matched() {
            self.family.definition().require_tractable(&data.sample(0..data.y.len()))?;
        }
        let (models, given) = (self.fitted().models, data.outputs(self.family));
        if given.are_classes && given.count <= models.outputs.count {
            return Ok(());
        }
        models.require_outputs(given)
    }

    /// The model of its unpenalised features alone, if it has any.
    pub(crate) fn unpenalised(&self) -> Option<Self> {
        let Unpenalised { support, support_coef, constants, nuisance } =
            self.origin.unpenalised.clone()?;
        Some(Self { support, support_coef, constants, nuisance, ..self.clone() })
    }

    /// With any kinship of these data.
    pub(crate) fn predictor_for<'m>(&'m self, data: &'m Data) -> Predictor<'m> {
        self.fitted().models.with_kinship(data.kinship.as_ref().map(|kinship| kinship.view()))
    }

    pub(crate) fn hazard(&self) -> Result<Hazard<'_>> {
        Hazard::new(&self.origin, &self.nuisance)
    }

    pub(crate) fn fitted(&self) -> Fitted<'_> {
        let models = Predictor {
            n_features: self.n_features,
            support: &self.support,
            outputs: self.origin.outputs,
            coef: self.support_coefs(),
            constants: &self.constants,
            needs_offset: self.origin.has_offset,
            random: RandomEffects::new(slice::from_ref(&self.nuisance), &self.origin.options),
        };
        Fitted {
            options: &self.origin.options,
            lambdas: slice::from_ref(&self.lambda),
            models,
            has_groups: self.origin.has_groups,
            n_thresholds: self.thresholds().len(),
            separating: &self.separating,
        }
    }
}
