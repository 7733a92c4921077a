"""A model's scores on new rows, against scikit-learn, statsmodels and sums by hand."""

import pickle

import matplotlib.pyplot as plt
import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from sklearn import metrics
from support import plink, problems, tables

GLMS = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


@pytest.fixture(autouse=True)
def _closing_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def fitted_and_new(family, n=400, **options):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300 + n, 12))
    y = tables.outcome(family, X[:, :3] @ [1, -0.7, 0.5], rng)
    model = ncvrs.select(X[:300], y[:300], family=family, penalty="lasso", **options).one_se
    return model, X[300:], y[300:]


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("family", [*GLMS, "multinomial"])
def test_scores_are_scikit_learns(family, is_weighted):
    model, X, y = fitted_and_new(family)
    weight = np.arange(400) % 4.0 if is_weighted else None
    found, mean = model.evaluate(X, y, sample_weight=weight), model.predict(X)
    weighted = {"sample_weight": weight}
    if model.classes is None:
        expected = {"r2": metrics.r2_score(y, mean, **weighted)}
    else:
        spread = y - mean if family == "binomial" else np.eye(3)[y] - mean
        expected = {
            "misclassification": metrics.zero_one_loss(y, model.predict(X, "class"), **weighted),
            "auc": metrics.roc_auc_score(y, mean, multi_class="ovr", **weighted),
            "brier": np.average((spread**2).reshape(400, -1).sum(axis=1), weights=weight),
        }
    assert found.scores == pytest.approx(expected, rel=1e-9)
    assert found.baseline is None
    counted = slice(None) if weight is None else weight > 0
    assert_allclose(found.predictions[counted], model.predict(X, "link")[counted])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
def test_standard_errors_are_the_jackknifes(family):
    model, X, y = fitted_and_new(family, 200)
    groups = np.arange(200) // 2
    left_out = [model.evaluate(X[groups != k], y[groups != k]).scores for k in range(100)]
    jackknife = pd.DataFrame(left_out).std(ddof=0) * np.sqrt(99)
    assert model.evaluate(X, y, groups=groups).se == pytest.approx(dict(jackknife), rel=0.06)
    twice = model.evaluate(*(np.repeat(v, 2, axis=0) for v in (X, y)), groups=np.arange(400) // 2)
    assert twice.se == pytest.approx(model.evaluate(X, y).se)


@pytest.mark.parametrize("family", [*GLMS, "cox"])
def test_the_calibration_slope_is_statsmodels(family):
    model, X, y = fitted_and_new(family)
    offset = np.linspace(-0.3, 0.3, 400)
    link = model.predict(X, "link")
    if family == "cox":
        theirs = sm.PHReg(y[:, 0], link[:, None], y[:, 1], offset=offset, ties="efron").fit()
    else:
        theirs = sm.GLM(y, sm.add_constant(link), GLMS[family], offset=offset).fit(tol=1e-12)
    found = model.evaluate(X, y, offset=offset)
    assert_allclose(found.calibration_slope, theirs.params[-1], rtol=1e-5)
    if family != "poisson":  # whose dispersion we estimate
        assert_allclose(found.to_frame().se.iloc[-1], theirs.bse[-1], rtol=1e-4)


def test_several_classes_or_outcomes_share_one_slope():
    model, X, y = fitted_and_new("multinomial")
    link = model.predict(X, "link")

    def loss(point):
        return -special.log_softmax([0, *point[1:]] + point[0] * link, axis=1)[range(400), y].sum()

    expected = optimize.minimize(loss, np.zeros(3)).x[0]
    assert_allclose(model.evaluate(X, y).calibration_slope, expected, rtol=1e-5)

    Y = X[:, :2] + X[:, 2:4] + 5
    model = ncvrs.fit(X[:200, :2], Y[:200], lambdas=0.3, penalty="lasso")[0]
    link, found = model.predict(X[200:, :2]), model.evaluate(X[200:, :2], Y[200:])
    centred = link - link.mean(axis=0)
    assert_allclose(found.calibration_slope, np.sum(centred * Y[200:]) / np.sum(centred**2))
    r2 = metrics.r2_score(Y[200:], link, multioutput="variance_weighted")
    assert found.scores == pytest.approx({"r2": r2})
    assert len(found.plot().get_legend().get_texts()) == 2


def test_the_curve_has_the_deciles():
    model, X, y = fitted_and_new("binomial")
    mean, found = model.predict(X), model.evaluate(X, y)
    expected = pd.DataFrame({"p": mean, "y": y}).groupby(pd.qcut(mean, 10), observed=True)
    curve = found.calibration_curve()
    assert_allclose(curve, np.c_[expected.mean(), expected.y.sem()], atol=1e-12)
    assert_allclose(found.plot().lines[0].get_xydata(), curve[["predicted", "observed"]])


@pytest.mark.parametrize("digits", [1, 12])
def test_survival_has_harrells_concordance_and_grafs_brier_score(digits):
    model, X, y = fitted_and_new("cox")
    time, event = y[:, 0].round(digits), y[:, 1] > 0
    found = model.evaluate(X, (time, event), times=[0.5, 2])
    link = model.predict(X, "link")
    outlasts = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    order = (1 + np.sign(link[:, None] - link)) / 2
    assert_allclose(found.scores["concordance"], order[event[:, None] & outlasts].mean())

    def followed(limit, side):
        """The chance of not being censored before that time, or up to it."""
        times = np.unique(time[~event & side(time, limit)])
        censored = np.array([np.sum(~event & (time == t)) for t in times])
        return np.prod(1 - censored / (censored + (time > times[:, None]).sum(axis=1)))

    briers = []
    for limit, survival in zip([0.5, 2], model.survival(X, [0.5, 2]).T, strict=True):
        cases = np.flatnonzero(event & (time <= limit))
        total = sum(survival[i] ** 2 / followed(time[i], np.less) for i in cases)
        total += np.sum((1 - survival[time > limit]) ** 2) / followed(limit, np.less_equal)
        briers.append(total / 400)
    assert_allclose(found.to_frame().value[1:4], [np.mean(briers), *briers])
    assert_allclose(found.survival, model.survival(X, [0.5, 2]), atol=1e-15)
    assert "Brier score at 0.5" in found.summary()
    assert [*found.calibration_curve().time.unique()] == [0.5, 2]

    without_times = model.evaluate(X, (time, event))
    assert [*without_times.scores] == ["concordance"]
    assert "risk by time" in without_times.plot().get_xlabel()


def test_times_are_refused_where_there_is_no_survival_curve():
    model, X, y = fitted_and_new("cox", strata=np.arange(300) % 2)
    strata = np.arange(400) % 3
    found = model.evaluate(X, y, strata=strata)
    assert found.scores["concordance"] > 0.7
    with pytest.raises(ValueError, match="no calibration curve"):
        found.plot()
    for options, message in [
        ({"strata": strata}, "strata holds '2', which the fit did not see"),
        ({"y": np.c_[y[:, 0] / 2, y]}, "times must be left out: a row with a start"),
        ({"times": 1e9}, "times holds 1000000000, but no row is followed beyond"),
        ({"times": [1, np.nan]}, "times holds NaN at position 1"),
        ({"times": []}, "times"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.evaluate(**{"X": X, "y": y, "times": 1, "strata": strata % 2} | options)
    with pytest.raises(ValueError, match="times must be left out: the family has no times"):
        fitted_and_new("gaussian")[0].evaluate(X, y[:, 0], times=1)


@pytest.mark.parametrize("family", tables.FAMILIES)
def test_the_baseline_is_the_model_of_the_unpenalised_features(family, tmp_path):
    forced = np.r_[1, 0, np.ones(9), 0]
    model, X, y = fitted_and_new(family, penalty_factor=forced, lambdas=[0.06, 0.03], tol=1e-9)
    alone = fitted_and_new(family, penalty_factor=np.where(forced, np.inf, 0), lambdas=0)[0]
    times = {"times": [1]} if family == "cox" else {}
    expected = alone.evaluate(X, y, **times).scores
    model.save(tmp_path / "saved", compact=True)
    for one in (model, ncvrs.load(tmp_path / "saved")):
        found = one.evaluate(X, y, **times)
        assert found.baseline == pytest.approx(expected, rel=1e-5)
    frame = found.to_frame().dropna(subset="baseline")
    assert_allclose(frame.gain, frame.value - frame.baseline, atol=1e-12)
    assert (frame.gain_se > 0).all()
    assert "unpenalised alone" in found.summary()
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("family", tables.FAMILIES)
def test_a_selection_says_what_it_adds_to_the_unpenalised_features(family, n, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 5))
    y = tables.outcome(family, X[:, 0] + X[:, 1], rng)
    folds = 20 if n == 300 else 3
    cv = ncvrs.select(X, y, family=family, penalty_factor={0: 0}, penalty="auto", folds=folds)
    alone = ncvrs.cross_validate(X[:, :1], y, family=family, lambdas=0, folds=cv.fold_ids)
    assert cv.baseline == pytest.approx(alone.scores, rel=1e-4)
    assert alone.baseline is None
    assert "The unpenalised features alone: " in cv.summary()
    cv.save(tmp_path / "saved")
    assert ncvrs.load(tmp_path / "saved").baseline == cv.baseline


def test_a_polygenic_score_has_its_increment_and_its_effect_per_standard_deviation(tmp_path):
    rng = np.random.default_rng(0)
    counts, age = problems.design("snp", 1200, 40, 0.2, rng), rng.normal(size=1200)
    y = problems.outcome("binomial", 1.5 * age + counts[:, 3] - counts[:, 20], rng)
    first, second = (
        ncvrs.read_plink(
            plink.write(tmp_path / name, counts[rows]), covariates=pd.DataFrame({"age": age[rows]})
        )
        for name, rows in (("first", slice(600)), ("second", slice(600, None)))
    )
    cv = ncvrs.select(first, y[:600], family="binomial")
    score = cv.best.polygenic_score(second)
    design = sm.add_constant(np.c_[age[600:], score / score.std()])
    theirs = sm.Logit(y[600:], design).fit(disp=0)
    cv.best.save(tmp_path / "saved", compact=True)
    found = ncvrs.load(tmp_path / "saved").evaluate(second, y[600:])
    assert_allclose(
        found.to_frame().iloc[-1][["value", "se"]].astype(float),
        [theirs.params[2], theirs.bse[2]],
        1e-5,
    )
    assert_allclose(found.baseline["auc"], metrics.roc_auc_score(y[600:], age[600:]))
    assert f"polygenic score: odds ratio {np.exp(found.effect_per_sd):.3g}" in found.summary()

    empty = cv.path[0].evaluate(second, y[600:])
    assert empty.scores == pytest.approx(empty.baseline)
    assert empty.effect_per_sd is None
    assert "no variant" in empty.summary()


def test_rows_that_allow_only_some_scores():
    model, X, y = fitted_and_new("binomial")
    found = model.evaluate(X[y == 1], y[y == 1])
    assert [*found.scores] == ["misclassification", "brier"]
    assert np.isnan(found.calibration_slope)
    assert "none" in found.summary()
    with pytest.raises(ValueError, match="rows of positive weight must be at least 2"):
        model.evaluate(X[:1], y[:1])
    with pytest.raises(ValueError, match="X holds inf"):
        model.evaluate(np.where(X > 3, np.inf, X), y)


def test_gaps_and_copies_are_treated_as_in_the_fit():
    X, y = tables.with_gaps("gaussian", 300, 6)
    model, rows = ncvrs.select(X, y, missing="drop").best, ~np.isnan(X).any(axis=1)
    found, expected = model.evaluate(X, y), model.evaluate(X[rows], y[rows])
    assert_array_equal(np.isnan(found.predictions), ~rows)
    copies = model.evaluate(ncvrs.Imputed([X[rows]] * 3), y[rows])
    for other in (found, copies):
        assert_allclose(
            other.to_frame()[["value", "se"]], expected.to_frame()[["value", "se"]], 1e-6
        )
    assert f"Left out for their gaps: {np.sum(~rows)} of 300" in found.summary()
