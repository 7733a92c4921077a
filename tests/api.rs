//! The crate as a Rust user meets it.

use std::ops::ControlFlow;

use ncvrs::{
    Algorithm, Caution, Criterion, CvOptions, Data, Error, Family, Folds, GammaOptions,
    InferenceOptions, IntervalMethod, IntervalOptions, Measure, MfdrMethod, Options, Penalty,
    Progress, Residual, StopReason, Variance, convex_gamma, cross_validate, fit, intervals,
    intervals_with, local_convexity, local_fdr, mfdr, monitor, refit, select, select_gamma,
    stability_selection,
};
use ndarray::{Array1, Array2, array};

/// Orthonormal columns, on which each coefficient is its own univariate problem.
fn orthonormal() -> (Array2<f64>, Array1<f64>) {
    let x = Array2::from_shape_fn((16, 4), |(i, j)| if i >> j & 1 == 1 { 1.0 } else { -1.0 });
    let y = x.dot(&array![4.0, -2.0, 1.5, 0.5]) + 7.0 + &x.column(0) * &x.column(1) * 0.1;
    (x, y)
}

#[test]
fn orthonormal_designs_give_the_closed_forms() {
    let (x, y) = orthonormal();
    for (penalty, expected) in [
        (Penalty::Lasso, [3.0, -1.0, 0.5, 0.0]),
        (Penalty::MCP, [4.0, -1.5, 0.75, 0.0]),
        (Penalty::Scad { gamma: 5.0 }, [11.0 / 3.0, -1.0, 0.5, 0.0]),
    ] {
        let path = fit(&Data::new(&x, &y), &Options::default().penalty(penalty).lambdas(vec![1.0]))
            .unwrap();
        assert!(
            path.coef().iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12),
            "{penalty:?}"
        );
        assert!((path.intercept[0] - 7.0).abs() < 1e-12);
        assert_eq!((path.stop_reason, path.lambda_star), (StopReason::Complete, Some(0.0)));
    }
}

#[test]
fn models_predict_as_their_paths_do() {
    let (x, y) = orthonormal();
    let path = fit(&Data::new(&x.mapv(|x| x as f32), &y), &Options::default()).unwrap();
    let fitted = path.predict(&x, None).unwrap();
    assert_eq!(path.model(30).unwrap().predict(&x, None).unwrap(), fitted.column(30));
    assert_eq!(path.model(100), None);
    let best = path.select(Criterion::Bic);
    assert_eq!(best.support, [0, 1, 2, 3]);
    assert!(
        (best.link(&x, None).unwrap() - &y).iter().all(|error| (error.abs() - 0.1).abs() < 1e-9)
    );
}

#[test]
fn a_lambda_between_two_is_interpolated_or_solved() {
    let (x, y) = orthonormal();
    let data = Data::new(&x, &y);
    let lasso = Options::default().penalty(Penalty::Lasso).lambdas(vec![3.0, 1.0]);
    let path = fit(&data, &lasso).unwrap();
    let is_close = |found: &[f64], expected: &[f64]| {
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12)
    };
    assert!(is_close(&path.interpolate(2.5).unwrap().support_coef, &[1.5, -0.25, 0.125]));
    assert!(is_close(&path.solve_at(2.5, &data).unwrap().support_coef, &[1.5]));
    assert_eq!(path.interpolate(1.0), path.model(1));
    for outside in [0.5, 3.5, f64::INFINITY, f64::NAN] {
        assert_eq!(path.interpolate(outside), None);
    }
    assert!(is_close(&path.solve_at(0.0, &data).unwrap().support_coef, &[4.0, -2.0, 1.5, 0.5]));
    assert!(path.solve_at(-1.0, &data).is_err());
    let other = path.solve_at(2.5, &Data::new(&x, &(2.0 * &y)));
    assert!(matches!(other, Err(Error::OtherData { .. })));
}

#[test]
fn orthonormal_designs_are_convex_by_one_less_the_bend() {
    let (x, y) = orthonormal();
    let (data, options) = (Data::new(&x, &y), Options::default());
    let path = fit(&data, &options.clone().solver(Algorithm::Lla)).unwrap();
    let found = local_convexity(&path, &data).unwrap();
    assert!(found.margin.iter().all(|margin| (margin - 2.0 / 3.0).abs() < 1e-12));
    assert!((convex_gamma(&x, Penalty::SCAD, None).unwrap() - 2.0).abs() < 1e-12);
    assert_eq!(select_gamma(&data, &options, &GammaOptions::default()).unwrap().gamma, 1.5);
    let other = local_convexity(&path, &Data::new(&x, &(2.0 * &y)));
    assert!(matches!(other, Err(Error::OtherData { .. })));
}

#[test]
fn a_cox_model_without_features_has_the_hazard_of_nelson_and_aalen() {
    let x = array![[1.0], [0.0], [3.0], [2.0]];
    let (time, event) = (array![4.0, 1.0, 3.0, 2.0], array![0.0, 1.0, 1.0, 1.0]);
    let (data, cox) = (Data::survival(&x, &time, &event), Options::default().family(Family::Cox));
    let model = fit(&data, &cox).unwrap().model(0).unwrap();
    let hazard = model.cumulative_hazard(&x, &[0.5, 2.0, 9.0], None, None).unwrap();
    let expected = array![0.0, 1.0 / 4.0 + 1.0 / 3.0, 1.0 / 4.0 + 1.0 / 3.0 + 1.0 / 2.0];
    assert!((hazard - expected).iter().all(|error| error.abs() < 1e-12));
    assert_eq!(model.median_survival(&x, None, None).unwrap()[0], 3.0);
    assert!(model.residuals(&data, Residual::Response).unwrap().sum().abs() < 1e-12);
    assert!(matches!(fit(&Data::new(&x, &event), &cox), Err(Error::Unsuitable { .. })));
}

#[test]
fn competing_risks_without_features_have_their_shares() {
    let x = array![[1.0], [0.0], [3.0], [2.0]];
    let (time, event) = (array![1.0, 2.0, 3.0, 4.0], array![0.0, 1.0, 0.0, 1.0]);
    let data = Data::survival(&x, &time, &event).competing(&[true, false, true, false]);
    let model = fit(&data, &Options::default().family(Family::FineGray)).unwrap().model(0).unwrap();
    // Those with a competing event stay at risk, so four are at the first event and three at the second.
    let risk = model.cumulative_incidence(&x, &[9.0], None, None).unwrap()[[0, 0]];
    assert!((risk + f64::exp_m1(-1.0 / 4.0 - 1.0 / 3.0)).abs() < 1e-12);
    assert!(fit(&data, &Options::default().family(Family::Cox)).is_err());
}

#[test]
fn a_result_has_its_familys_parameter_or_thresholds() {
    let x = Array2::from_shape_fn((8, 1), |(i, _)| (i % 2) as f64);
    let y = array![0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 2.0, 2.0];
    let path = |family| fit(&Data::new(&x, &y), &Options::default().family(family)).unwrap();
    assert_eq!(path(Family::Tweedie { power: None }).family.parameter(), Some(1.5));
    // These counts vary less than Poisson's.
    let counts = path(Family::NegativeBinomial { theta: None });
    assert_eq!(counts.family.parameter(), Some(f64::INFINITY));
    let model = path(Family::Ordinal).model(0).unwrap();
    let odds = Vec::from_iter(model.thresholds().iter().map(|threshold| threshold.exp()));
    assert!((odds[0] - 3.0 / 5.0).abs() < 1e-9 && (odds[1] - 6.0 / 2.0).abs() < 1e-9);
}

#[test]
fn orthonormal_designs_have_the_intervals_of_least_squares() {
    let (x, y) = orthonormal();
    let data = Data::new(&x, &y);
    let path = fit(&data, &Options::default()).unwrap();
    let (model, error) = (path.select(Criterion::Bic), (0.16_f64 / 11.0 / 16.0).sqrt());
    assert!(
        (intervals(&model, &data, 0.95).unwrap().upper[0] - 4.0 - 1.959_964 * error).abs() < 1e-6
    );
    assert!((local_fdr(&model, &data).unwrap().z[1] + 2.0 / error).abs() < 1e-6);
    assert!(mfdr(&path, &data, MfdrMethod::Analytic).unwrap().rate[50] < 1e-3);
    assert_eq!(stability_selection(&data, &Options::default(), &Default::default()).unwrap().q, 1);

    // Every residual and every entry has one size, so the sandwich is the model's variance.
    let (refitted, wanted) =
        (refit(&model, &data).unwrap(), IntervalOptions::default().features(vec![1]));
    let robust = InferenceOptions::default().variance(Variance::Robust);
    for method in [IntervalMethod::Projection, IntervalMethod::Debiased] {
        let found =
            intervals_with(&refitted, &data, &wanted.clone().method(method), &robust).unwrap();
        assert!((found.standard_error[1] - error).abs() < 1e-9 && found.estimate[0].is_nan());
        assert_eq!(found.assumptions.cautions, [Caution::FewGroups]);
    }
    let groups = Vec::from_iter((0..16).map(|row| row / 2));
    let cv = select(
        &data,
        &Options::default(),
        &CvOptions::default().folds(Folds::Count(4)).groups(groups),
    );
    let cautions =
        local_fdr(&cv.unwrap().path.model(0).unwrap(), &data).unwrap().assumptions.cautions;
    assert_eq!(cautions, [Caution::IgnoresGroups]);
}

#[test]
fn a_search_visits_the_start_of_the_whole_grid() {
    let x =
        Array2::from_shape_fn((60, 200), |(i, j)| (1e4 * ((1 + i * 200 + j) as f64).sqrt()).sin());
    let y = &x.column(3) * 2.0 + Array1::from_shape_fn(60, |i| (i as f64).powi(3).sin());
    let (data, options, cv) = (Data::new(&x, &y), Options::default(), CvOptions::default());
    let search = select(&data, &options, &cv).unwrap();
    let whole = cross_validate(&data, &options, &cv).unwrap();
    assert_eq!((search.path.stop_reason, search.best()), (StopReason::PastBest, whole.best()));
    assert_eq!(search.mean, whole.mean[..search.mean.len()]);
    assert_eq!((search.one_se().support, search.scores[0].0), (vec![3], Measure::R2));
    assert!(whole.path.overfits(Criterion::Aic));
}

#[test]
fn a_caller_sees_progress_and_can_cancel_at_any_point() {
    let x = Array2::from_shape_fn((300, 3000), |(i, j)| ((1 + i * 3000 + j) as f64).powi(2).sin());
    let y = x.column(0).to_owned() + x.column(1).mapv(|x| (1e4 * x).sin());
    let data = Data::new(&x, &y);
    let path = fit(&data, &Options::default()).unwrap();
    // This would take hours, so a test that ends has stopped it.
    let endless = || mfdr(&path, &data, MfdrMethod::Permutation { count: 10_000, seed: 0 });
    let mut last = 0.0;
    let observer = move |progress: Progress| {
        let share = progress.share.unwrap_or(0.0);
        assert!((std::mem::replace(&mut last, share)..0.5).contains(&share));
        if share > 0.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert_eq!(monitor(observer, endless), Err(Error::Cancelled));
    assert_eq!(
        monitor(|_| ControlFlow::Continue(()), || fit(&data, &Options::default())),
        Ok(path)
    );
}

#[test]
fn errors_carry_their_cause() {
    let (mut x, y) = orthonormal();
    let data = Data::new(&x, &y);
    let logistic = Options::default().family(Family::Binomial);
    assert!(matches!(fit(&data, &logistic), Err(Error::Entry { argument: "y", index: 0, .. })));
    assert!(matches!(
        fit(&data, &Options::default().l1_ratio(0.0)),
        Err(Error::Option { argument: "l1_ratio", .. })
    ));
    for (cv, name) in [
        (CvOptions::default().measure(Measure::Auc), "measure"),
        (CvOptions::default().folds(Folds::Count(17)), "folds"),
    ] {
        let result = cross_validate(&data, &Options::default(), &cv);
        assert!(matches!(result, Err(Error::Option { argument, .. }) if argument == name));
    }
    drop(data);
    x[[5, 2]] = f64::INFINITY;
    let result = fit(&Data::new(&x, &y), &Options::default());
    assert!(matches!(result, Err(Error::NonFinite { row: 5, column: 2, .. })));
    let error = result.unwrap_err();
    assert_eq!((error.argument(), error.row(), error.column()), (Some("X"), Some(5), Some(2)));
    assert!(error.naming_column("age").contains("row 5, column age"));
}

#[test]
fn a_group_of_orthonormal_columns_shrinks_along_its_own_direction() {
    let (x, y) = orthonormal();
    let options = Options::default().penalty(Penalty::Lasso).feature_groups(vec![7, 3, 3, 9]);
    let data = Data::new(&x, &y);
    let model = fit(&data, &options.clone().lambdas(vec![1.0])).unwrap().model(0).unwrap();
    let groups = Vec::from_iter(model.selected_groups());
    assert_eq!(Vec::from_iter(groups.iter().map(|group| group.0)), [3, 7]);
    assert!((groups[0].1 - (2.5 - 2_f64.sqrt())).abs() < 1e-9);
    assert!((model.support_coef[1] / model.support_coef[2] + 2.0 / 1.5).abs() < 1e-9);

    let short = fit(&data, &options.feature_groups(vec![0; 3])).unwrap_err();
    assert_eq!(short.argument(), Some("feature_groups"));
}

#[test]
fn classes_outcomes_and_bounds() {
    let wave = |i: usize, j: usize| ((i * i + 1) as f64 * (j + 2) as f64).sin();
    let x = Array2::from_shape_fn((300, 8), |(i, j)| wave(i, j));
    let y =
        Array2::from_shape_fn((300, 3), |(i, c)| (c as f64 - 1.0) * x[[i, 2]] + wave(i, 50 + c));
    let largest = |row: ndarray::ArrayView1<f64>| (0..3).max_by(|&a, &b| row[a].total_cmp(&row[b]));
    let classes = Array1::from_iter(y.rows().into_iter().flat_map(largest).map(|c| c as f64));

    let model =
        ncvrs::fit(&Data::several(&x, &y), &Options::default()).unwrap().select(Criterion::Ebic);
    assert_eq!((model.support.as_slice(), model.intercepts.len()), (&[2][..], 3));
    assert_eq!(model.support_coefs().mapv(f64::round), ndarray::array![[-1.0], [0.0], [1.0]]);
    let residuals =
        model.residual_table(&Data::several(&x, &y), ncvrs::Residual::Response).unwrap();
    assert_eq!(residuals, &y - &model.predictions(&x, None).unwrap());
    assert!(model.predict(&x, None).unwrap_err().to_string().contains("needs predictions"));

    let options = Options::default().family(Family::Multinomial);
    let path = ncvrs::fit(&Data::new(&x, &classes), &options).unwrap();
    let shares = path.predictions(&x, None).unwrap();
    assert_eq!(shares.dim(), (300, path.lambdas.len(), path.n_outputs));
    assert!(shares.sum_axis(ndarray::Axis(2)).iter().all(|total| (total - 1.0).abs() < 1e-12));
    assert_eq!(
        ncvrs::fit(&Data::new(&x, &(2.0 * &classes)), &options).unwrap_err().output(),
        Some(1)
    );

    let bounded = Options::default().bounds(vec![(-0.25, f64::INFINITY); 8]);
    assert_eq!(ncvrs::fit(&Data::new(&x, y.column(0)), &bounded).unwrap().coef()[[99, 2]], -0.25);
}

#[test]
fn gaps_are_refused_dropped_or_filled() {
    use ncvrs::{ExpansionOptions, Feature, Missing};

    let (complete, y) = orthonormal();
    let mut x = complete.clone();
    x[[3, 1]] = f64::NAN;
    let exact = Options::default().lambdas(vec![0.0]).tol(1e-10);
    let fit_with = |missing| {
        let data = Data::new(&x, &y).expanded(&ExpansionOptions::default().missing(missing))?;
        Ok::<_, Error>(fit(&data, &exact)?.model(0).unwrap())
    };
    let error = fit_with(Missing::Error).unwrap_err();
    assert_eq!((error.row(), error.column()), (Some(3), Some(1)));

    let weights = Array1::from_shape_fn(16, |i| f64::from(i != 3));
    let without = fit(&Data::new(&complete, &y).sample_weight(&weights), &exact).unwrap();
    let is_close = |found: &[f64]| (0..4).all(|j| (found[j] - without.coef()[[0, j]]).abs() < 1e-8);
    let dropped = fit_with(Missing::Drop).unwrap();
    assert!(is_close(&dropped.support_coef));
    assert_eq!(dropped.predict(&x, None).unwrap_err().column(), Some(1));

    // An indicator of one gap fits that row exactly, which is as good as dropping it.
    let filled = fit_with(Missing::Impute).unwrap();
    assert!(is_close(&filled.support_coef));
    assert_eq!(filled.expansion().unwrap().feature(4), Feature::Indicator(1));
    assert!((filled.predict(&x, None).unwrap()[3] - y[3]).abs() < 1e-8);
    assert_eq!(refit(&filled, &Data::new(&x, &y)).unwrap().support, filled.support);
}

#[test]
fn imputed_copies_that_agree_count_once() {
    let (x, y) = orthonormal();
    let twice = Vec::from_iter((0..32).map(|row| row % 16));
    let (x2, y2) = (x.select(ndarray::Axis(0), &twice), y.select(ndarray::Axis(0), &twice));
    let stacked = fit(&Data::new(&x2, &y2).imputed(2), &Options::default()).unwrap();
    let single = fit(&Data::new(&x, &y), &Options::default()).unwrap();
    assert!(stacked.bic.iter().zip(&single.bic).all(|(a, b)| (a - b).abs() < 1e-6));
    assert!(fit(&Data::new(&x2, &y2).imputed(3), &Options::default()).is_err());
}

/// The first column has no effect, and follows the second, which has one.
fn confounded() -> (Array2<f64>, Array1<f64>) {
    let wave = |i: usize, j: usize| ((i * i + 1) as f64 * (j + 2) as f64).sin();
    let x = Array2::from_shape_fn((300, 8), |(i, j)| wave(i, j) + f64::from(j == 0) * wave(i, 1));
    let y = Array1::from_shape_fn(300, |i| 0.3 * x[[i, 1]] + x[[i, 2]] + wave(i, 77));
    (x, y)
}

#[test]
fn a_fold_of_a_validation_is_an_evaluation() {
    use ncvrs::{EvaluationOptions, Metric, ValidationOptions, evaluate, validate};
    use ndarray::s;

    let ((x, y), options, cv) = (confounded(), Options::default(), CvOptions::default());
    let one_set = Folds::Splits(vec![((0..200).collect(), (200..300).collect())]);
    let validation = ValidationOptions::default().outer_folds(one_set);
    let nested = validate(&Data::new(&x, &y), &options, &cv, &validation).unwrap();

    let training = Data::new(x.slice(s![..200, ..]), y.slice(s![..200]));
    let model = select(&training, &options, &cv).unwrap().best();
    let new = Data::new(x.slice(s![200.., ..]), y.slice(s![200..]));
    let direct = evaluate(&model, &new, &EvaluationOptions::default()).unwrap();
    let [(metric, score), (_, expected)] = [nested.performance.scores[0], direct.scores[0]];
    assert_eq!(metric, Metric::Measure(Measure::R2));
    assert!((score.value - expected.value).abs() < 1e-6 && (score.se - expected.se).abs() < 1e-6);
    assert_eq!((nested.sizes, nested.frequency[2]), (vec![model.support.len()], 1.0));
}

#[test]
fn an_effect_is_adjusted_for_its_confounder_and_splits_find_the_true_feature() {
    use ncvrs::{EffectOptions, MultiSplitOptions, effect, multi_split};

    let ((x, y), options, cv) = (confounded(), Options::default(), CvOptions::default());
    let data = Data::new(&x, &y);
    let found = effect(&data, &options, &cv, &EffectOptions::of(vec![0]).level(0.999)).unwrap();
    assert!(found.adjusted_for.starts_with(&[1, 2]));
    assert!(found.intervals.lower[0] < 0.0 && found.intervals.upper[0] > 0.0);
    assert!((found.intervals.tests[0].p_value - found.intervals.p_value[0]).abs() < 1e-9);
    assert!(effect(&data, &options, &cv, &EffectOptions::of(vec![8])).is_err());

    let splitting = MultiSplitOptions::default().n_splits(5);
    let p_values = multi_split(&data, &options, &cv, &splitting).unwrap().p_value;
    assert!(p_values[2] < 1e-6 && p_values[3..].iter().all(|&p| p > 0.05));
}

#[test]
fn a_mixed_model_without_a_penalty_is_generalised_least_squares() {
    // Pairs of twins. Their mean has the variance (1 + h²)/2, and half their difference (1 − h²)/2.
    let ((x, y), share) = (confounded(), 0.6);
    let x = x.slice(ndarray::s![.., 2..3]);
    let twins = Array2::from_shape_fn((300, 300), |(i, j)| f64::from(i / 2 == j / 2));
    let options = Options::default().heritability(share).lambdas(vec![0.0]).tol(1e-10);
    let path = fit(&Data::new(x, &y).kinship(&twins), &options).unwrap();

    let (x, y) = (&x.column(0) - x.mean().unwrap(), &y - y.mean().unwrap());
    let product = |a: &Array1<f64>, b: &Array1<f64>| -> f64 {
        let of_pair = |i: usize| {
            (a[i] + a[i + 1]) * (b[i] + b[i + 1]) / (1.0 + share)
                + (a[i] - a[i + 1]) * (b[i] - b[i + 1]) / (1.0 - share)
        };
        (0..300).step_by(2).map(of_pair).sum()
    };
    assert!(
        (path.model(0).unwrap().support_coef[0] - product(&x, &y) / product(&x, &x)).abs() < 1e-8
    );
}
