"""What a table needs to be published, and faults that published tables had."""

import matplotlib.pyplot as plt
import ncvrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from support import problems, saved, tables


@pytest.fixture(autouse=True)
def _closing_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def unpenalised(X, y, **options):
    return ncvrs.fit(X, y, penalty="lasso", lambdas=0, tol=1e-10, **options)[0]


@pytest.mark.parametrize("feature_groups", [None, "auto"])
@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_a_table_has_its_counts_references_tests_and_caveat(family, feature_groups, tmp_path):
    X, y = tables.trial(family)
    X.loc[:19, "age"] = np.nan
    options = {"family": family, "feature_groups": feature_groups, "missing": "drop"}
    ncvrs.refit(unpenalised(X, y, **options), X, y).save(tmp_path / "saved")
    table = ncvrs.load(tmp_path / "saved")
    events = int((y[20:, 1] if family == "cox" else y[20:]).sum())
    p_value = table.tests().set_index("term").p_value["stage"]
    summary = table.summary()
    assert f"fitted to 480 rows with {events} events" in summary
    assert "Reference levels: arm = drug; stage = I" in summary
    assert ["stage", "(2", "features)", f"{p_value:.4f}"] in map(str.split, summary.splitlines())

    note = "These estimates, intervals and p-values ignore the selection of the features"
    gaps = "Left out for their gaps: 20 of 500 rows. The gaps are in 'age' (20)"
    facts = {"n_rows": 480, "n_events": events, "note": f"{note}. {gaps}"}
    assert table.to_frame().attrs == table.tests().attrs == facts
    for ax in (table.plot(), table.plot_effect("age")):
        assert " ".join(ax.get_title("left").split()) == note
    frame = table.to_frame(journal=True)
    stage = frame[frame.term == "stage"]
    assert [*stage.feature] == ["stage[I]", "stage[II]", "stage[III]"]
    assert [*stage.reference] == [True, False, False]
    assert_allclose(stage.ratio, np.exp([0, *table.coef[3:5]]))
    assert_allclose(stage.term_p_value, p_value)
    assert frame[[*facts]].drop_duplicates().to_dict("records") == [facts]
    assert table.to_frame(journal=True, library="polars").shape == frame.shape


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_the_journals_frame_has_curves_and_classes(family):
    X, y = tables.trial(family)
    model = unpenalised(X, y, family=family, splines="bili", interactions=("arm", "stage"))
    table = ncvrs.refit(model, X, y)
    plain, frame = table.to_frame(), table.to_frame(journal=True)
    assert [*frame.feature[frame.reference]] == ["arm[drug]", "stage[I]"]
    assert [*frame.feature[~frame.reference]] == [*plain.feature]
    assert_allclose(frame.coef[~frame.reference], plain.coef)


def test_a_forced_feature_is_said_to_be_perhaps_confounded():
    X, y = tables.trial()
    for forced, is_said in (({"arm": 0}, True), (None, False), (dict.fromkeys(X, 0), False)):
        model = ncvrs.fit(X, y, penalty_factor=forced, lambdas=0.2)[0]
        assert ("ncvrs.effect" in ncvrs.refit(model, X, y).summary()) == is_said


@pytest.mark.parametrize("feature_groups", [None, "auto"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_a_site_may_be_both_a_category_and_the_cluster(family, feature_groups):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(40), 20)
    X = pd.DataFrame({"x": rng.standard_normal(800), "site": pd.Categorical(site)})
    y = problems.outcome(family, X.x.to_numpy() + rng.normal(0, 0.5, 40)[site], rng)
    model = unpenalised(X, y, family=family, feature_groups=feature_groups)
    found = ncvrs.refit(model, X, y, groups=site).intervals
    assert np.isinf(found.upper[1:]).all()
    assert [text.startswith("The model has a level for each") for text in found.cautions] == [True]
    if family == "cox":
        plain = ncvrs.refit(model, X, y).intervals
        assert_allclose(found.standard_error[0], plain.standard_error[0], rtol=0.3)
        return
    design = sm.add_constant(pd.get_dummies(X, drop_first=True).astype(float))
    theirs = sm.OLS(y, design) if family == "gaussian" else sm.GLM(y, design, sm.families.Poisson())
    expected = theirs.fit(cov_type="cluster", cov_kwds={"groups": site}).bse["x"]
    assert_allclose(found.standard_error[0], expected, rtol=1e-5)


def test_groups_that_add_nothing_to_the_model_draw_no_alarm():
    X, y = problems.simple("cox")
    pairs = np.arange(120) // 2
    for groups in (pairs + 7, np.arange(120)):
        cv = ncvrs.select(X, y, family="cox", strata=pairs, groups=groups)
        assert not ncvrs.refit(cv.one_se, X, y, strata=pairs).intervals.cautions
    cv = ncvrs.select(X, y, family="cox", strata=pairs, groups=pairs // 2)
    with pytest.warns(UserWarning, match="cross-validated with groups"):
        ncvrs.refit(cv.one_se, X, y, strata=pairs)


def test_a_level_or_a_yes_or_no_is_not_drawn_per_standard_deviation():
    X, y = tables.trial()
    X = X.assign(flag=X.score > 3)[["age", "stage", "flag"]]
    table = ncvrs.refit(unpenalised(X, y), X, y)
    drawn = table.plot(standardize=True).lines[0].get_xdata()
    assert_allclose(drawn, table.coef * [X.age.std(ddof=0), 1, 1, 1])


@pytest.mark.parametrize("feature_groups", [None, "auto"])
@pytest.mark.parametrize("is_forced", [True, False])
def test_an_estimate_of_exactly_zero_keeps_its_row(is_forced, feature_groups):
    rng = np.random.default_rng(0)
    z, noise = np.tile(rng.standard_normal((2, 50)), 3)
    X = pd.DataFrame({"arm": np.repeat([*"abc"], 50), "z": z})
    options = {"feature_groups": feature_groups, "penalty_factor": {"arm": 1 - is_forced}}
    model = unpenalised(X, z + noise + np.arange(150) / 50, **options)
    table = ncvrs.refit(model, X, z + noise)
    theirs = sm.OLS(z + noise, sm.add_constant(pd.get_dummies(X, drop_first=True).astype(float)))
    covariance = theirs.fit().cov_params().loc[["arm_b", "arm_c", "z"], ["arm_b", "arm_c", "z"]]
    assert_allclose(table.covariance, covariance, atol=1e-9)
    assert_allclose(table.to_frame().p_value[:2], 1)


@pytest.mark.parametrize("n", [9_000, 10_010, 300_000])
def test_small_p_values_are_students_with_any_number_of_rows(n):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=n), "site": rng.choice([*"abc"], n)})
    y = 20 / np.sqrt(n) * (X.x + 2 * (X.site == "b")) + rng.normal(size=n)
    table = ncvrs.refit(unpenalised(X, y), X, y)
    tests, found = table.tests(), table.intervals
    assert_allclose(tests.p_value, stats.f.sf(tests.statistic / tests.df, tests.df, n - 4), 2e-3)
    z = found.estimate / found.standard_error
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(z), n - 4), rtol=2e-3)


def test_gaussian_intervals_are_centred_on_least_squares():
    X, y = problems.simple("gaussian", rho=0.6)
    model = ncvrs.select(X, y, penalty="lasso").one_se
    found = ncvrs.intervals(model, X, y)
    for j in range(15):
        columns = [j, *np.setdiff1d(model.support, j)]
        assert_allclose(
            found.estimate[j], sm.OLS(y, sm.add_constant(X[:, columns])).fit().params[1]
        )


def test_a_model_that_one_step_cannot_undo_says_so():
    X, y = problems.simple("binomial", 600)
    path = ncvrs.fit(X, y, family="binomial", penalty="lasso")
    for model, is_said in ((path[15], True), (path[-1], False)):
        assert ("so shrunken" in ncvrs.intervals(model, X, y).summary()) == is_said


def test_a_journal_gets_every_caution_and_the_kind_of_ratio():
    X, y = saved.WITH_GAPS, saved.CAUSES
    model = ncvrs.fit(X, y, family=ncvrs.families.FineGray(cause=2), missing="drop")[-1]
    row = ncvrs.refit(model, X, y).to_frame(journal=True).iloc[0]
    assert "subdistribution hazard ratios" in row.estimates
    assert "The event is cause 2" in row.estimates
    assert "ignore the selection" in row.note
    assert "Left out for their gaps: 7 of 48 rows" in row.note
