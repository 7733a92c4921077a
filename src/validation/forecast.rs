//! What one model predicts for some rows that it has not seen.

use std::iter::zip;

use ndarray::{Array1, Array2};

use crate::cv::Unseen;
use crate::data::Data;
use crate::error::Result;
use crate::family::{Family, Thresholds};
use crate::fit::{Model, Predictor};

/// Each table has a row for each of some rows of the data.
pub(super) struct Forecast {
    /// η with its offset, for each output.
    pub link: Array2<f64>,
    /// For times to events: the probability of an event by each of some times.
    pub risks: Array2<f64>,
    /// For ordered classes.
    thresholds: Vec<f64>,
}

/// One model and the rows that it is judged on: a fold, or a whole test set.
pub(super) struct Judged {
    pub rows: Vec<usize>,
    pub model: Forecast,
    /// That of its unpenalised features alone, if it has any.
    pub baseline: Option<Forecast>,
    /// For a PLINK set: the variants' part of η in each row.
    pub polygenic_score: Option<Vec<f64>>,
    pub has_features: bool,
}

impl Forecast {
    fn new(
        model: &Model,
        data: &Data,
        rows: &[usize],
        times: &[f64],
        unseen: &[Unseen],
    ) -> Result<Self> {
        let offset = |row, output| data.offset.map_or(0.0, |offset| offset[[row, output]]);
        let mut link = model.predictor_for(data).link_of_rows(&data.x, rows, offset)?;
        let coef = model.support_coefs();
        let by_column = zip(&model.support, coef.columns())
            .flat_map(|(&j, coef)| coef.into_iter().map(move |&coef| (j, coef)));
        let coefficients = Vec::from_iter(by_column);
        for unseen in unseen {
            let link = link.as_slice_mut().unwrap_or_default();
            unseen.add_average(&coefficients, coef.nrows(), 0, link);
        }
        let thresholds = model.thresholds().to_vec();
        if times.is_empty() {
            return Ok(Self { link, risks: Array2::zeros((rows.len(), 0)), thresholds });
        }
        let strata = data.strata.map(|all| Vec::from_iter(rows.iter().map(|&row| all[row])));
        let eta: Array1<f64> = link.column(0).to_owned();
        let hazards = model.hazard()?.cumulative(&eta, times, strata.as_deref())?;
        Ok(Self { link, risks: hazards.mapv_into(|hazard| -(-hazard).exp_m1()), thresholds })
    }

    /// Where the thresholds put the middle of η; zero without any. Different models' η compare only without it.
    pub fn level(&self) -> f64 {
        let finite = Vec::from_iter(self.thresholds.iter().copied().filter(|t| t.is_finite()));
        finite.iter().sum::<f64>() / finite.len().max(1) as f64
    }

    /// How many numbers a row's prediction has. The data may have classes that the model has not seen.
    pub fn n_predicted(&self, data: &Data, family: Family) -> usize {
        match self.thresholds.len() {
            0 => self.link.ncols(),
            count => data.n_predicted(family).max(count + 1),
        }
    }

    /// What the family's means follow from, with `count` numbers for each row.
    pub fn links_of_means(&self, count: usize) -> Vec<f64> {
        let link = Vec::from_iter(self.link.iter().copied());
        if self.thresholds.is_empty() {
            link
        } else {
            Thresholds(&self.thresholds).log_chances(&link, count)
        }
    }
}

impl Judged {
    /// X must be sound, and have the model's features. Any of the `rows` whose level the model has not seen
    /// are among the `unseen`.
    pub fn new(
        model: &Model,
        data: &Data,
        rows: Vec<usize>,
        times: &[f64],
        unseen: &[Unseen],
    ) -> Result<Self> {
        let forecast = |model: &Model| Forecast::new(model, data, &rows, times, unseen);
        Ok(Self {
            model: forecast(model)?,
            baseline: model.unpenalised().as_ref().map(forecast).transpose()?,
            polygenic_score: polygenic_score(model, data, &rows)?,
            has_features: !model.support.is_empty()
                || model.heritability().is_some_and(|share| share > 0.0),
            rows,
        })
    }
}

/// It is centred, since the models of different folds put different parts of its mean in their intercepts.
fn polygenic_score(model: &Model, data: &Data, rows: &[usize]) -> Result<Option<Vec<f64>>> {
    let whole = model.fitted().models;
    let Some(first) = data.x.design().first_genotype().filter(|_| whole.outputs.count == 1) else {
        return Ok(None);
    };
    let start = model.support.partition_point(|&j| j < first);
    let coef = whole.coef.split_at(ndarray::Axis(1), start).1;
    let variants = Predictor { support: &model.support[start..], coef, constants: &[0.0], ..whole };
    let mut score = variants.fixed_link(&data.x, rows, &|_, _| 0.0)?;
    whole.add_random_effects(&data.x, rows, first, &mut score)?;
    let mean = score.mean().unwrap_or(0.0);
    Ok(Some(score.iter().map(|value| value - mean).collect()))
}
