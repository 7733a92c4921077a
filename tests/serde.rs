//! Results through JSON, which has no infinity and no NaN.

use ncvrs::{CvOptions, Data, Family, Folds, GammaOptions, MfdrMethod, Options};
use ndarray::{Array1, Array2};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Compared as text, since NaN does not equal itself.
fn assert_comes_back<T: Serialize + DeserializeOwned + std::fmt::Debug>(result: &T) -> T {
    let copy: T = serde_json::from_str(&serde_json::to_string(result).unwrap()).unwrap();
    assert_eq!(format!("{copy:#?}"), format!("{result:#?}"));
    copy
}

#[test]
fn an_expanded_model_comes_back_and_predicts() {
    let mut x = Array2::from_shape_fn((80, 3), |(i, j)| ((1 + i * 3 + j) as f64).powi(2).sin());
    let y = x.column(1).mapv(f64::abs) + &x.column(0) * &x.column(2);
    x[[5, 1]] = f64::NAN;
    let options = ncvrs::ExpansionOptions::default().missing(ncvrs::Missing::Impute);
    let options = options.splines(vec![1]).interactions(vec![(0..1, 2..3)]);
    let data = Data::new(&x, &y).expanded(&options).unwrap();
    let model = ncvrs::fit(&data, &Options::default()).unwrap().model(60).unwrap();
    let copy = assert_comes_back(&model);
    assert_eq!(copy.predict(&x, None).unwrap(), model.predict(&x, None).unwrap());
}

#[test]
fn every_result_comes_back_whole() {
    let x = Array2::from_shape_fn((80, 6), |(i, j)| ((1 + i * 6 + j % 5) as f64).powi(2).sin());
    let time = Array1::from_shape_fn(80, |i| ((i as f64).powi(3).sin() - 2.0 * x[[i, 0]]).exp());
    let event = Array1::from_shape_fn(80, |i| f64::from(i % 4 > 0));
    let data = Data::survival(&x, &time, &event);
    let factors = vec![1.0, 1.0, f64::INFINITY, 1.0, 1.0, 1.0];
    let options = Options::default().family(Family::Cox).penalty_factor(factors).n_lambdas(8);
    let one_set = Folds::Splits(vec![((0..50).collect(), (50..80).collect())]);
    let search = GammaOptions::default().gammas(vec![9.0]).cv(CvOptions::default().folds(one_set));

    let cv = assert_comes_back(&ncvrs::select_gamma(&data, &options, &search).unwrap()).cv;
    assert!(cv.predictions[[0, 0]].is_nan());
    let model = assert_comes_back(&cv.best());
    assert_eq!(model.survival(&x, &[1.0], None, None), cv.best().survival(&x, &[1.0], None, None));
    assert!(
        assert_comes_back(&ncvrs::intervals(&model, &data, 0.9).unwrap()).upper[5].is_infinite()
    );
    assert_comes_back(&ncvrs::evaluate(&model, &data, &Default::default()).unwrap());
    assert_comes_back(&ncvrs::local_fdr(&model, &data).unwrap());
    assert_comes_back(&ncvrs::local_convexity(&cv.path, &data).unwrap());
    assert_comes_back(&ncvrs::mfdr(&cv.path, &data, MfdrMethod::Analytic).unwrap());
    assert_comes_back(&ncvrs::stability_selection(&data, &options, &Default::default()).unwrap());
}
