"""Curves, interactions and formulas, against patsy and statsmodels."""

import pickle

import dask.array
import formulaic
import matplotlib.pyplot as plt
import ncvrs
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from ncvrs import estimators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import plink, problems, tables

OPTIONS = {"splines": ["age", "bili"], "interactions": [("arm", "stage")]}
TERMS = {
    "age": "linear",
    "arm": "category",
    "bili": "curved",
    "stage": "category",
    ("arm", "stage"): "interaction",
}


@pytest.fixture(autouse=True)
def _closing_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def formula_with_our_knots(X):
    low, *inner, high = np.quantile(X.bili, [0.05, 0.35, 0.65, 0.95]).tolist()
    curve = f"cr(bili, knots={inner}, lower_bound={low}, upper_bound={high}, constraints='center')"
    return f"age + {curve} + arm * stage"


@pytest.fixture(scope="module")
def logistic():
    """A refit with those terms, its data, and the same model by statsmodels."""
    X, y = tables.trial("binomial", 1500)
    model = ncvrs.select(X, y, family="binomial", tol=1e-10, **OPTIONS).one_se
    assert model.terms == TERMS
    theirs = smf.logit(f"y ~ {formula_with_our_knots(X)}", X.assign(y=y)).fit(disp=0, tol=1e-12)
    return ncvrs.refit(model, X, y), X, y, theirs


@pytest.mark.parametrize("column", ["skewed", "tied", "three values"])
def test_an_unpenalised_curve_is_patsys_natural_spline(column):
    rng = np.random.default_rng(0)
    x = {
        "skewed": rng.lognormal(size=400),
        "tied": np.maximum(rng.normal(size=400), 0),
        "three values": rng.choice([1.0, 2, 5], 400),
    }[column]
    y = np.sin(x) + 0.3 * rng.normal(size=400)
    model = ncvrs.fit(x[:, None], y, splines=[0], lambdas=0, tol=1e-10)[0]
    low, *inner, high = knots = np.unique(np.quantile(x, [0.05, 0.35, 0.65, 0.95]))
    assert_allclose(model.knots[0], knots)
    assert len(knots) == (4 if column == "skewed" else 3)

    def basis(values):
        return patsy.cr(values, knots=inner, lower_bound=low, upper_bound=high)

    new = np.linspace(x.min() - 5, x.max() + 5, 50)
    expected = basis(new) @ np.linalg.lstsq(basis(x), y, rcond=None)[0]
    assert_allclose(model.predict(new[:, None]), expected, atol=1e-7)


@pytest.mark.parametrize("family", tables.FAMILIES)
def test_a_selection_speaks_of_the_callers_columns(family):
    X, y = tables.trial(family, 2500)
    cv = ncvrs.select(X, y, family=family, **OPTIONS)
    assert cv.one_se.terms == TERMS
    summary = " ".join(cv.one_se.summary().split())
    assert "bili is curved, age is linear, and arm interacts with stage" in summary
    for text in (cv.summary(), cv.one_se.summary(X, y), ncvrs.refit(cv.one_se, X, y).summary()):
        assert "(curve" not in text
        assert "arm[placebo]:" not in text
        assert "arm:stage" in text


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("shape", [(150, 25), (4000, 5)])
def test_a_path_is_certified_on_features_that_were_made_by_hand(family, shape):
    rng, (n, p) = np.random.default_rng(0), shape
    X = problems.design("chain", n, p, 0.4, rng) + 5
    eta = 2 * (X[:, 0] - 5) * (X[:, 1] - 5) + 3 * np.abs(X[:, 2] - 5) - 3
    y = tables.outcome(family, eta, rng)
    options = {"family": family, "n_lambdas": 15, "lambda_min_ratio": 0.1}
    path = ncvrs.fit(X, y, splines=[2], interactions="all", **options)

    def less_regression(values, *parents):
        on = np.column_stack([np.ones(n), *parents])
        return values - on @ np.linalg.lstsq(on, values, rcond=None)[0]

    t = np.quantile(X[:, 2], [0.05, 0.35, 0.65, 0.95])
    cubes = np.maximum(X[:, 2, None] - t, 0) ** 3
    tails = np.outer(cubes[:, 2], t[3] - t[:2]) - np.outer(cubes[:, 3], t[2] - t[:2])
    curve = (cubes[:, :2] - tails / (t[3] - t[2])) / (t[3] - t[0]) ** 2
    pairs = zip(*np.triu_indices(p, 1), strict=True)
    products = [less_regression(X[:, a] * X[:, b], X[:, a], X[:, b]) for a, b in pairs]
    by_hand = np.column_stack([X, less_regression(curve, X[:, 2]), *products])
    groups = np.arange(by_hand.shape[1])
    groups[p + 1] = p
    assert problems.violation(path, by_hand, y, options | {"feature_groups": groups}).max() < 1e-5
    assert path[-1].terms[0, 1] == "interaction"
    assert path[-1].terms[2] == "curved"


@pytest.mark.parametrize("penalty", ["mcp", "auto"])
def test_shifting_scaling_and_recoding_change_no_prediction(penalty):
    X, y = tables.trial("poisson", 600)
    X.loc[::9, "bili"] = np.nan
    recoded = X.assign(
        age=1e6 - 1e3 * X.age,
        bili=X.bili / 1e4 + 2,
        score=X.score + 100,
        arm=pd.Categorical(X.arm, ["placebo", "drug"]),
        stage=X.stage.cat.reorder_categories(["III", "I", "II"]),
    )
    options = {"splines": "auto", "interactions": "all", "missing": "impute", "tol": 1e-9}
    first, second = (
        ncvrs.select(T, y, family="poisson", penalty=penalty, **options) for T in (X, recoded)
    )
    assert first.best.terms == second.best.terms
    assert len(first.best.terms) > 4
    assert_allclose(first.predict(X), second.predict(recoded), rtol=1e-5)
    assert_allclose(first.predictions, second.predictions, atol=1e-5)


def test_an_interaction_brings_its_columns_though_they_have_no_effect_of_their_own():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 4)), columns=[*"abcd"])
    y = 2 * X.a * X.c + rng.normal(size=400)
    model = ncvrs.select(X, y, interactions="c").one_se
    assert [*model.selected] == ["c:a"]
    assert model.terms == {"a": "linear", "c": "linear", ("c", "a"): "interaction"}
    refitted = ncvrs.refit(model, X, y)
    assert [*refitted.selected] == [*model.transform(X)] == ["a", "c", "c:a"]
    theirs = smf.ols("y ~ a * c", X.assign(y=y)).fit()
    assert_allclose(refitted.predict(X), theirs.fittedvalues, atol=1e-6)
    assert_allclose(refitted.selected["c:a"], theirs.params["a:c"], rtol=1e-6)
    # The main effects keep the meaning that they have without it.
    alone = smf.ols("y ~ a + c", X.assign(y=y)).fit()
    assert_allclose(refitted.support_coef[:2], alone.params[1:], atol=1e-6)


def test_a_refit_has_one_line_and_one_test_for_a_curve_and_no_ratio(logistic):
    refitted, X, _, theirs = logistic
    assert_allclose(refitted.predict(X), theirs.predict(X), atol=1e-7)
    tests = refitted.tests().set_index("term")
    assert [*tests.df] == [1, 1, 3, 2, 2]
    assert [*tests.kind] == [*TERMS.values()]
    expected = theirs.wald_test_terms(scalar=True).table
    curve = next(name for name in expected.index if name.startswith("cr("))
    for ours, other in [("age", "age"), ("bili", curve), ("arm:stage", "arm:stage")]:
        assert_allclose(tests.statistic[ours], expected.statistic[other], rtol=1e-5)
        assert_allclose(tests.p_value[ours], float(expected.pvalue[other]), rtol=1e-3)

    frame = refitted.to_frame().set_index("feature")
    assert [*frame.index] == ["age", "arm[placebo]", "bili", "stage[II]", "stage[III]", "arm:stage"]
    assert (
        [*frame.index[frame.ratio.isna()]]
        == [*frame.index[frame.coef.isna()]]
        == ["bili", "arm:stage"]
    )
    assert frame.p_value["bili"] == tests.p_value["bili"]
    assert refitted.to_frame(library="polars").shape == (6, 10)
    lines = [line.split() for line in refitted.summary().splitlines() if line.startswith("bili")]
    assert lines == [["bili", "curved", "<0.0001"]]
    assert [text.get_text() for text in refitted.plot().get_yticklabels()] == [
        *frame.index[frame.ratio.notna()]
    ]


def test_intervals_give_no_ratio_for_a_part_of_a_curve(logistic):
    _, X, y, _ = logistic
    found = ncvrs.intervals(ncvrs.select(X, y, family="binomial", **OPTIONS).one_se, X, y)
    frame = found.to_frame(ratios=True).set_index("feature")
    assert [*frame.index[frame.ratio.notna()]] == [
        "age",
        "arm[placebo]",
        "stage[II]",
        "stage[III]",
        "noise",
        "score",
    ]
    assert "nan" not in found.summary(ratios=True)
    assert len(found.plot(ratios=True).get_yticklabels()) == 6


@pytest.mark.parametrize("errors", [{}, {"variance": "robust"}, {"groups": np.arange(500) // 5}])
def test_the_transformed_selection_goes_on_into_statsmodels(errors):
    X, y = tables.trial()
    X = X.set_axis(X.index + 1000).mask(np.random.default_rng(1).random(X.shape) < 0.03)
    model = ncvrs.select(X, y, missing="impute", tol=1e-10, **OPTIONS).best
    table, refitted = model.transform(X), ncvrs.refit(model, X, y, **errors)
    assert table.index.equals(X.index)
    assert [*table] == [*refitted.selected]
    kind = {"cov_type": "HC1"} if errors else {}
    if "groups" in errors:
        kind = {"cov_type": "cluster", "cov_kwds": errors}
    theirs = sm.OLS(y, sm.add_constant(table)).fit(**kind)
    assert_allclose(refitted.predict(X), theirs.fittedvalues, atol=1e-6)
    assert_allclose(refitted.covariance, theirs.cov_params().iloc[1:, 1:], rtol=1e-5, atol=1e-9)
    test = theirs.wald_test(
        np.eye(table.shape[1] + 1)[1:][table.columns.str.match(r"bili( \(curve.*)?$")], scalar=True
    )
    assert_allclose(refitted.tests().set_index("term").p_value["bili"], test.pvalue, rtol=1e-3)
    assert isinstance(model.transform(pl.from_pandas(X)), pl.DataFrame)


def test_an_effect_is_drawn_with_the_band_that_statsmodels_gives(logistic):
    refitted, X, _, theirs = logistic
    ax = refitted.plot_effect("bili")
    x, effect = ax.lines[0].get_data()
    assert X.bili.min() <= x[0] < 0.05
    assert 3.95 < x[-1] <= X.bili.max()
    (design,) = patsy.build_design_matrices(
        [patsy.dmatrix(formula_with_our_knots(X), X).design_info],
        X.iloc[[0] * len(x)].assign(bili=x),
    )
    design = np.asarray(design) * theirs.params.index.str.startswith("cr(")
    assert_allclose(effect, design @ theirs.params, atol=1e-5)
    reach = 1.959964 * np.sqrt(np.sum(design @ theirs.cov_params().to_numpy() * design, axis=1))
    ends = ax.collections[0].get_paths()[0].vertices
    assert_allclose([ends[ends[:, 0] == value, 1].max() for value in x], effect + reach, atol=1e-5)
    assert ax.get_xlabel() == "bili"
    assert "log odds ratio" in ax.get_ylabel()

    assert refitted.plot_effect(("stage", "arm")).get_xlabel() == "stage"
    ax = refitted.plot_effect(("arm", "stage"))
    cells = pd.DataFrame(
        [(a, s) for s in ("I", "II", "III") for a in ("drug", "placebo")], columns=["arm", "stage"]
    )
    link = refitted.predict(cells.assign(age=50, bili=1, noise=0, score=0), "link")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:3]])
    assert_allclose(drawn - drawn[0], link - link[0], atol=1e-9)
    assert ax.get_legend().get_texts()[0].get_text() == "stage = I"


def test_any_model_draws_its_effects_and_transforms():
    X, y = problems.simple("gaussian")
    model = ncvrs.fit(X, np.column_stack([y, -y])).select("ebic")
    x, effect = model.plot_effect(5).lines[1].get_data()
    assert_allclose([x[0], x[-1]], [X[:, 5].min(), X[:, 5].max()])
    assert_allclose(effect, model.coef[1, 5] * (x - X[:, 5].mean()))
    assert_array_equal(model.plot_effect(5, values=[3, 1]).lines[0].get_xdata(), [1, 3])
    assert_array_equal(model.transform(sparse.csr_matrix(X)), X[:, [0, 5, 10]])
    assert ncvrs.fit(X, y)[0].transform(X).shape == (120, 0)
    with pytest.raises(ValueError, match="4 is no term of this model, which has 0, 5, 10"):
        model.plot_effect(4)


@pytest.mark.parametrize("store", [sparse.csc_matrix, np.asfortranarray, dask.array.from_array])
def test_every_storage_expands_alike(store):
    X, y = tables.with_gaps("gaussian", 700, 5)
    X[:, 3] *= X[:, 3] > 13
    options = {
        "missing": "impute",
        "splines": "auto",
        "interactions": "all",
        "folds": 3,
        "n_lambdas": 8,
        "tol": 1e-9,
    }
    cv, expected = (ncvrs.cross_validate(T, y, **options) for T in (store(X), X))
    assert_allclose(cv.predictions, expected.predictions, atol=1e-6)
    assert_allclose(cv.path.predict(store(X)), expected.path.predict(X), atol=1e-6)
    assert [*expected.best.knots] == [0, 1, 2, 4]


def test_the_covariates_of_a_plink_set_may_curve_and_its_variants_may_not(tmp_path):
    frame, y = tables.trial()
    counts = problems.design("snp", 500, 30, 0.3, np.random.default_rng(0))
    X = ncvrs.read_plink(plink.write(tmp_path / "set", counts), covariates=frame)
    model = ncvrs.select(X, y + counts[:, 3], tol=1e-9, **OPTIONS).one_se
    table = frame.join(pd.DataFrame(counts, columns=X.feature_names[-30:]))
    forced = dict.fromkeys(frame, 0)
    expected = ncvrs.select(
        table, y + counts[:, 3], penalty_factor=forced, tol=1e-9, **OPTIONS
    ).one_se
    assert model.terms == expected.terms
    assert model.terms["age"] == "curved"
    assert_allclose(model.predict(X), expected.predict(table), atol=1e-6)
    assert_allclose(model.polygenic_score(X), model.selected["rs3"] * counts[:, 3])
    assert_allclose(model.transform(X).rs3, counts[:, 3])
    assert model.plot_effect("rs3").get_xlim()[1] > 2
    with pytest.raises(ValueError, match="interactions names the variant 'rs3'"):
        ncvrs.fit(X, y, interactions=[("age", "rs3")])


def test_a_curve_follows_its_columns_factor_unless_it_has_its_own():
    X, y = tables.trial()

    def first_and_last(factors):
        path = ncvrs.fit(X, y, penalty_factor=factors, feature_groups="auto", **OPTIONS)
        return path[0].terms, path[-1].terms

    first, last = first_and_last({"age": 0, "bili": np.inf, "arm": np.inf})
    assert first == {"age": "curved"}
    assert not {"bili", "arm", ("arm", "stage")} & {*last}
    assert first_and_last({"age": 0, "age (curve)": 1})[0] == {"age": "linear"}
    assert [*first_and_last({"arm:stage": 0})[0]] == ["arm", "stage", ("arm", "stage")]
    assert first_and_last([0, 1, 1, 1, 1, 1])[0] == {"age": "curved"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"splines": ["bilirubin"]}, "splines names 'bilirubin', but no feature has that name"),
        ({"splines": ["stage"]}, "splines names 'stage', which is no single column of numbers"),
        ({"splines": "arm"}, "splines names 'arm', which is no single column of numbers"),
        ({"interactions": "agee"}, "interactions names 'agee'.*did you mean 'age'"),
        ({"interactions": ["age", "bili"]}, "interactions must be a list of pairs.*holds 'bili'"),
        ({"interactions": [("age", "age")]}, "pairs 'age' with itself"),
        ({"interactions": [("age", "stage[II]")]}, "only a part of 'stage'"),
        ({"splines": "age", "standardize": False}, "standardize must be true with splines or"),
        ({"interactions": "age", "solver": "lla"}, 'solver must be "cd" with splines or'),
        ({"splines": "age", "bounds": ({"age": 0}, None)}, "'age' is bounded, but its curve"),
        ({"missing": "mean"}, "missing must be one of 'error', 'drop', 'impute'"),
    ],
)
def test_a_wrong_request_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        ncvrs.fit(*tables.trial(n=60), **options)


def test_too_many_pairs_or_products_are_refused():
    with pytest.raises(ValueError, match=r"199,990,000 pairs, and the limit is 50,000"):
        ncvrs.fit(np.eye(3, 20_000), [0, 1, 2], interactions="all")
    X = pd.DataFrame({"a": np.arange(400) % 40, "b": np.arange(400) // 10}).astype("category")
    with pytest.raises(ValueError, match=r"'a\[1\]' is in an interaction of 1521 products"):
        ncvrs.fit(X, np.arange(400), interactions="all")


def test_what_cannot_curve_or_interact_says_so_and_an_empty_cell_gets_no_feature():
    X, y = tables.trial()
    X = X.assign(flag=X.score > 2, rare=X.noise * (X.score == 0) * (X.noise > 0), site=X.arm + "!")
    with pytest.warns(UserWarning, match="splines names 'flag', 'rare', but a curve needs"):
        assert [*ncvrs.fit(X, y, splines=["flag", "rare", "score"])[0].knots] == ["score"]
    assert [*ncvrs.fit(X, y, splines="auto")[0].knots] == ["age", "bili", "noise"]
    with pytest.warns(UserWarning, match=r"\('arm', 'site'\), whose products add nothing"):
        ncvrs.fit(X, y, interactions=[("arm", "site")])
    rows = (X.arm == "drug") | (X.stage != "II")
    path = ncvrs.fit(X[rows], y[rows], interactions=[("arm", "stage"), ("stage", "arm")])
    assert sum(":" in name for name in path.feature_names) == 1


def test_an_added_name_gives_way_to_the_callers():
    X, y = tables.trial()
    X = X.rename(columns={"noise": "age:bili", "score": "age (curve)"})
    path = ncvrs.fit(X, y, splines="age", interactions=("age", "bili"), lambdas=0)
    assert path.feature_names[5:7] == ("age:bili", "age (curve)")
    assert len({*path.feature_names}) == path.n_features == 10
    assert path[0].terms["age:bili"] == "linear"
    assert path[0].terms["age", "bili"] == "interaction"


@pytest.mark.parametrize("is_named", [True, False])
def test_an_expanded_result_is_saved_whole(is_named, tmp_path):
    X, y = tables.trial("cox")
    X.loc[::9, "bili"] = y[::40, 0] = np.nan
    options = OPTIONS if is_named else {"splines": [1], "interactions": 0}
    X = X if is_named else X[["age", "bili", "noise"]].to_numpy()
    cv = ncvrs.select(X, y, family="cox", missing="impute", **options)
    refitted = ncvrs.refit(cv.best, X, y)
    for result in (cv, cv.path, cv.best, refitted):
        result.save(tmp_path / "saved")
        for loaded in (ncvrs.load(tmp_path / "saved"), pickle.loads(pickle.dumps(result))):
            assert_array_equal(loaded.predict(X), result.predict(X))
            assert loaded.summary() == result.summary()
    loaded, name = ncvrs.load(tmp_path / "saved"), "bili" if is_named else 1
    assert loaded.tests().equals(refitted.tests())
    assert loaded.to_frame().equals(refitted.to_frame())
    drawn = [model.plot_effect(name).lines[0].get_xydata() for model in (loaded, refitted)]
    assert_array_equal(*drawn)
    assert_array_equal(ncvrs.refit(loaded, X, y).coef, refitted.coef)
    assert len(cv.path.to_frame(library="polars"))
    assert cv.path.plot()
    assert cv.best.to_frame().size


def test_the_estimators_take_curves_and_interactions():
    X, y = tables.trial()
    fitted = estimators.NonconvexRegressorCV(rule="1se", feature_groups="auto", **OPTIONS).fit(X, y)
    assert fitted.model_.terms == TERMS
    assert fitted.score(X, y) > 0.6
    assert_array_equal(fitted.feature_importances_ > 0, [True] * 4 + [False] * 2)


FORMULA = "age + cr(bili, df=3, constraints='center') + arm * stage + noise"


@pytest.mark.parametrize("output", ["pandas", "numpy", "sparse"])
def test_a_model_matrix_loses_its_intercept_and_has_a_group_for_each_term(output, tmp_path):
    frame, y = tables.trial("binomial", 1500)
    lhs, X = formulaic.model_matrix(f"y ~ {FORMULA}", frame.assign(y=y), output=output)
    cv = ncvrs.select(X, y if output == "sparse" else lhs, family="binomial", tol=1e-9)
    terms = [str(term) for term in X.model_spec.terms[1:]]
    assert cv.path.feature_names == X.model_spec.column_names[1:]
    assert [*dict.fromkeys(cv.path.feature_groups)] == terms
    plain = np.asarray(formulaic.model_matrix(FORMULA, frame))[:, 1:]
    expected = ncvrs.select(
        plain, y, family="binomial", feature_groups=cv.path.feature_groups, tol=1e-9
    )
    assert_allclose(cv.mean, expected.mean, rtol=1e-6)

    refitted = ncvrs.refit(cv.best, X, y)
    refitted.save(tmp_path / "saved")
    loaded = ncvrs.load(tmp_path / "saved")
    assert loaded.terms[terms[1]] == "curved"
    assert loaded.terms["arm:stage"] == "interaction"
    assert np.isnan(loaded.to_frame().set_index("feature").ratio[terms[1]])
    new = X.model_spec.get_model_matrix(frame[:9])
    assert_allclose(loaded.predict(new), refitted.predict(X)[:9])
    with pytest.raises(ValueError, match="cannot draw the formula's term"):
        loaded.plot_effect(terms[1])
    with pytest.raises(ValueError, match="column"):
        loaded.predict(
            formulaic.model_matrix(FORMULA.replace("age", "score", 1), frame, output=output)
        )


def test_a_formulas_terms_may_be_named_and_both_of_its_sides_are_refused():
    frame, y = tables.trial()
    both = formulaic.model_matrix(f"y ~ {FORMULA}", frame.assign(y=y))
    assert ncvrs.fit(both.rhs, both.lhs, penalty_factor={"stage": 0})[0].terms == {
        "stage": "category"
    }
    assert estimators.NonconvexRegressor().fit(both.rhs, y).score(both.rhs, y) > 0.6
    with pytest.raises(TypeError, match="pass its rhs as X"):
        ncvrs.fit(both, y)
