"""What a path and its models offer."""

import dataclasses
import math
import pickle
from xml.etree import ElementTree

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import problems


@pytest.fixture(params=["gaussian", "binomial"])
def fitted(request):
    X, y = problems.simple(request.param, n=200)
    return ncvrs.fit(X, y, family=request.param), X, y


def test_predictions_are_those_of_the_coefficients(fitted):
    path, X, y = fitted
    offset = np.linspace(-1, 1, len(y))
    link = X @ path.coef.T + path.intercept + offset[:, None]
    mean = link if path.family == "gaussian" else 1 / (1 + np.exp(-link))
    assert_allclose(path.predict(X, kind="link", offset=offset), link, atol=1e-12)
    assert_allclose(path.predict(X, offset=offset), mean, atol=1e-12)
    assert_allclose(path[-40].predict(X, offset=offset), mean[:, 60], atol=1e-12)
    assert_allclose(path[60].residuals(X, y, offset=offset), y - mean[:, 60], atol=1e-12)


def test_criteria(fitted):
    path, X, y = fitted
    mean, n, k = path.predict(X), len(y), (path.coef != 0).sum(axis=1)
    if path.family == "gaussian":
        deviance, df = ((y[:, None] - mean) ** 2).sum(axis=0), k + 2
        fit = -n / 2 * (np.log(2 * np.pi * deviance / n) + 1)
    else:
        fit, df = np.log(np.where(y[:, None], mean, 1 - mean)).sum(axis=0), k + 1
        deviance = -2 * fit
    search = 2 * np.log([math.comb(15, size) for size in k])
    assert_array_equal(path.n_nonzero, k)
    assert_allclose([path.deviance, path.log_likelihood], [deviance, fit])
    assert_allclose([path.aic, path.bic], [2 * df - 2 * fit, np.log(n) * df - 2 * fit])
    assert_allclose(path.ebic, path.bic + search)
    for name in ("aic", "bic", "ebic"):
        assert path.select(name).lam == path.lambdas[getattr(path, name).argmin()]


def test_a_model_is_a_row_of_the_path(fitted):
    path, _, _ = fitted
    model = list(path)[20]
    assert_array_equal(model.coef, path.coef[20])
    assert model.selected == {j: path.coef[20, j] for j in np.flatnonzero(path.coef[20])}
    assert (model.lam, model.intercept) == (path.lambdas[20], path.intercept[20])
    assert not path.at(path.lambdas[20]).interpolated


def test_at_interpolates_or_solves(fitted):
    path, X, y = fitted
    lam = 0.75 * path.lambdas[20] + 0.25 * path.lambdas[21]
    between, solved = path.at(lam), path.at(lam, X, y)
    assert (between.interpolated, between.violation, solved.interpolated) == (True, None, False)
    assert_allclose(between.coef, 0.75 * path.coef[20] + 0.25 * path.coef[21])
    arrays = np.array([lam]), solved.coef[None], np.array([solved.intercept])
    assert problems.certify.violation(X, y, *arrays, family=path.family)[0] <= 1e-5
    for outside in (2 * path.lambdas[0], path.lambdas[-1] / 2):
        with pytest.raises(ValueError, match="within the path"):
            path.at(outside)


def test_results_are_frozen_and_pickle_without_the_data():
    X, y = problems.simple(n=2000, p=300)
    cv = ncvrs.cross_validate(X, y, folds=2, lambda_min_ratio=0.2, n_lambdas=5)
    for result, array in ((cv, "mean"), (cv.path, "coef"), (cv.best, "coef"), (cv.path, "bic")):
        expected = getattr(result, array)
        stored = pickle.dumps(result)
        assert len(stored) < X.nbytes / 20
        for copy in (result, pickle.loads(stored)):
            assert_array_equal(getattr(copy, array), expected)
            assert_array_equal(copy.predict(X), result.predict(X))
            with pytest.raises(ValueError, match="read-only"):
                getattr(copy, array)[0] = 1
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(copy, array, None)
        assert len(repr(result)) < 100


def test_summaries_state_the_facts(fitted):
    path, _, _ = fitted
    model = path.select("bic")
    assert f"{path.family} MCP (gamma=3) path: 200 rows, 15 features" in path.summary()
    assert f"{model.lam:.5g}" in path.summary()
    for feature, estimate in model.selected.items():
        assert [str(feature), f"{estimate:.5g}"] in map(str.split, model.summary().splitlines())


@pytest.mark.filterwarnings("ignore:.*crowd each other out")
def test_names_stay_text_in_every_view():
    X, y = problems.simple(p=3)
    names = ["<b>x</b>", "$a$ & \\(b\\)", "two\nlines\x1b[31m"]
    search = ncvrs.select_gamma(X, y, feature_names=names, gammas=3)
    path, model = search.cv.path, search.cv.best
    by_feature = [model, ncvrs.local_fdr(model, X, y), ncvrs.intervals(model, X, y)]
    by_feature.append(ncvrs.stability_selection(X, y, feature_names=names, expected_false=3))
    others = [search, search.cv, path, ncvrs.mfdr(path, X, y), ncvrs.local_convexity(path, X, y)]
    for result in [*by_feature, *others]:
        page, summary = ElementTree.fromstring(result._repr_html_()), result.summary()
        cells = {"".join(cell.itertext()) for cell in page.iter("td")}
        assert cells
        assert not [*page.iter("b")]
        assert result in others or cells >= {*names[:2], r"two\nlines\x1b[31m"}
        assert "\x1b" not in summary
        assert repr(summary) == pickle.loads(pickle.dumps(summary)) == summary
        assert len(repr(result)) < 100


def test_a_model_may_be_picked_by_a_numpy_integer(tmp_path):
    path = ncvrs.fit(*problems.simple())
    model = path[np.argmin(path.bic)]
    assert repr(model) == repr(path.select("bic"))
    model.save(tmp_path / "model")
    assert ncvrs.load(tmp_path / "model").summary() == model.summary()
