"""How several classes and outcomes are read, refused, shown and saved."""

import pickle

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from ncvrs.estimators import NonconvexClassifier, NonconvexClassifierCV, NonconvexRegressorCV
from numpy.testing import assert_allclose, assert_array_equal
from support import problems

X, CLASS = problems.with_outputs("multinomial", 3, n=200, p=6)
FRAME = pd.DataFrame(X, columns=[*"abcdef"]).assign(site=np.array([*"uvw"])[np.arange(200) % 3])
KINDS = np.array(["lung", "<b>$bone$", "skin"])[CLASS]
TRAITS = pd.DataFrame(problems.with_outputs("gaussian", 3, n=200, p=6)[1], columns=["x", "y", "z"])


@pytest.fixture(scope="module", params=["multinomial", "gaussian"])
def case(request):
    y = KINDS if request.param == "multinomial" else TRAITS
    return ncvrs.select(FRAME, y, family=request.param), y


def test_shapes_and_names(case):
    (cv, y), count = case, len(case[0].path)
    path, model = cv.path, cv.best
    labels = model.outcome_names or tuple(model.classes)
    assert labels in (("x", "y", "z"), ("<b>$bone$", "lung", "skin"))
    assert (path.coef.shape, path.intercept.shape) == ((count, 3, 8), (count, 3))
    assert cv.predictions.shape == (200, len(cv.lambdas), 3)
    assert_array_equal(path.predict(FRAME)[:, cv.best_index], cv.predict(FRAME))
    assert_array_equal(model.selected["a"], model.coef[:, 0])
    assert model.selected_groups["a"] == pytest.approx(np.linalg.norm(model.coef[:, 0]))
    truth = np.asarray(y) if model.classes is None else y[:, None] == model.classes
    assert_allclose(model.residuals(FRAME, y), truth - model.predict(FRAME), atol=1e-12)
    deviance = np.sum(model.residuals(FRAME, y, kind="deviance") ** 2)
    assert deviance == pytest.approx(path.deviance[cv.best_index])

    noun = "outcome" if model.classes is None else "class"
    assert model.to_frame().set_index(["feature", noun]).coef["c", labels[1]] == model.coef[1, 2]
    assert (
        path.to_frame().set_index(["lambda", "feature", noun]).coef[model.lam, "c", labels[1]]
        == model.coef[1, 2]
    )
    assert_array_equal(
        path.to_frame("lambdas", library="polars")["intercept"], path.intercept.ravel()
    )
    between = path.at(path.lambdas[5:7].mean())
    assert_allclose(between.coef, path.coef[5:7].mean(axis=0))
    assert_allclose(path.at(model.lam, FRAME, y).coef, model.coef, atol=1e-4)


def test_summaries_and_plots(case):
    cv, y = case
    label, evidence = (
        (cv.best.outcome_names or cv.best.classes)[0],
        ncvrs.local_fdr(cv.best, FRAME, y),
    )
    assert label in cv.summary()
    assert "<b>" not in cv.best.summary(FRAME, y)._repr_html_()
    assert "length" in evidence.summary()
    assert evidence.to_frame().selected.sum() == len(cv.best.support)
    for options, quantity in (
        ({}, "length of"),
        ({"output": label, "by_group": False}, "coefficient"),
    ):
        ax = cv.path.plot(Figure().subplots(), **options)
        ax.figure.draw_without_rendering()
        assert ax.get_ylabel().startswith(quantity)
    with pytest.raises(ValueError, match=r"output must be one of .*, not 'liver'"):
        cv.path.plot(output="liver")
    with pytest.raises(ValueError, match="intervals are not defined for a model with 3 "):
        ncvrs.intervals(cv.best, FRAME, y)


def test_saving(case, tmp_path):
    cv, y = case
    search = ncvrs.select_gamma(FRAME, y, family=cv.path.family, gammas=[30], folds=3)
    for result in (cv, cv.path, cv.best, cv.path[0], search):
        result.save(tmp_path / "file")
        for copy in (ncvrs.load(tmp_path / "file"), pickle.loads(pickle.dumps(result))):
            assert copy.summary() == result.summary()
            assert_array_equal(
                *(getattr(version, "cv", version).predict(FRAME) for version in (copy, result))
            )


@pytest.mark.parametrize(
    "labels",
    [
        np.array([7, -1, 3]),
        np.array([0.5, 0.25, 2.0]),
        np.array(["2020", "2001", "2010"], "M8[D]"),
        np.array(["c", "a", "b"], object),
    ],
)
def test_labels_of_any_kind(labels, tmp_path):
    plain = ncvrs.fit(X, CLASS, family="multinomial", lambdas=0.05, tol=1e-9)[0]
    ncvrs.fit(X, labels[CLASS], family="multinomial", lambdas=0.05, tol=1e-9)[0].save(
        tmp_path / "f"
    )
    model = ncvrs.load(tmp_path / "f")
    assert_array_equal(model.classes, np.sort(labels))
    assert_array_equal(model.predict(X, "class"), labels[plain.predict(X, "class")])
    assert_allclose(model.coef, plain.coef[np.argsort(labels)], atol=1e-7)
    assert "local fdr" in model.summary(X, labels[CLASS])


def test_a_category_gives_the_order_and_weightless_classes_are_absent():
    y = pd.Categorical(KINDS, ["skin", "unused", "lung", "<b>$bone$"])
    options = {"family": "multinomial", "n_lambdas": 3}
    assert ncvrs.fit(X, y, **options).classes.tolist() == ["skin", "lung", "<b>$bone$"]
    assert len(ncvrs.fit(X, y, sample_weight=KINDS != "lung", **options).classes) == 2


def test_outcomes_and_offsets_go_by_name():
    model = ncvrs.fit(X, pl.from_pandas(TRAITS), offset=TRAITS[["z", "x", "y"]] / 2, lambdas=0.1)[0]
    assert_allclose(model.coef, ncvrs.fit(X, TRAITS.to_numpy() / 2, lambdas=0.1).coef[0])
    found = model.residuals(X, TRAITS[["y", "z", "x"]], offset=TRAITS)
    assert_allclose(found, -model.predict(X, offset=np.zeros((200, 3))), atol=1e-12)
    with pytest.raises(ValueError, match="y has the outcomes 'x', 'y', 'w', but the model's are"):
        model.residuals(X, TRAITS.rename(columns={"z": "w"}), offset=TRAITS)


def test_one_column_is_one_outcome():
    assert ncvrs.fit(X, TRAITS[["x"]], n_lambdas=4).coef.shape == (4, 6)


def test_a_swamping_outcome_is_named():
    cv = ncvrs.select(X, TRAITS * [1, 30, 1])
    assert all("outcome 'y' has 99" in result.summary() for result in (cv, cv.path, cv.best))
    assert "swamps" not in ncvrs.select(X, TRAITS).summary()


def test_many_outcomes_are_summed_up_in_a_table():
    model = ncvrs.fit(*problems.with_outputs("gaussian", 9), lambdas=0.5)[0]
    row = model.summary().splitlines()[4].split()
    assert row[-2:] == ["outcome", str(np.abs(model.coef[:, 0]).argmax())]
    assert float(row[1]) == pytest.approx(model.selected_groups[0], rel=1e-4)


MULTINOMIAL = {"y": KINDS, "family": "multinomial"}
ROW = np.arange(200)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (MULTINOMIAL | {"y": np.where(ROW, KINDS, "eye")}, r"fold \d .* no row of class 'eye'"),
        (MULTINOMIAL | {"folds": 1 * (KINDS == "skin")}, "no row of class '<b>"),
        (MULTINOMIAL | {"y": np.where(ROW == 9, None, KINDS)}, "y holds None at row 9"),
        (MULTINOMIAL | {"y": ["lung"] * 200}, "one class"),
        (MULTINOMIAL | {"y": X[:, 0]}, "200 classes in 200 rows"),
        (MULTINOMIAL | {"offset": X[:, 0]}, "offset needs a column for each of the 3 classes"),
        (MULTINOMIAL | {"solver": "lla"}, 'solver must be "cd" for 3 classes'),
        (MULTINOMIAL | {"bounds": (0, None)}, "bounds .* left out for 3 classes"),
        (MULTINOMIAL | {"family": "binomial"}, 'use family="multinomial"'),
        ({"y": TRAITS.assign(y=np.where(ROW == 4, np.nan, 1))}, "NaN at row 4, column 'y'"),
        ({"y": TRAITS.assign(y="high")}, "y's column 'y'"),
        ({"y": TRAITS[1:]}, r"y has shape \(199, 3\)"),
        ({"y": 0 * TRAITS}, "y is constant"),
        ({"y": TRAITS, "offset": X[:, :2]}, "each of the 3 outcomes, and has 2"),
        ({"y": TRAITS, "measure": "auc"}, "measure must be"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ncvrs.select(X, **options)


def test_a_class_that_the_fit_did_not_see():
    model = ncvrs.fit(X, **MULTINOMIAL, lambdas=0.1)[0]
    assert model.residuals(X[:1], KINDS[:1]).shape == (1, 3)
    with pytest.raises(ValueError, match="the class 'eye', which the fit did not see"):
        model.residuals(X[:2], ["lung", "eye"])


def test_doubtful_outcomes_draw_a_warning():
    with pytest.warns(UserWarning, match="Class 'eye' has only 3 rows"):
        ncvrs.select(X, np.where(ROW < 3, "eye", KINDS), family="multinomial", penalty="lasso")
    with pytest.warns(UserWarning, match='pass family="cox"'):
        ncvrs.fit(*problems.simple("cox"))


def test_the_estimators():
    fitted = NonconvexClassifierCV(class_weight="balanced").fit(FRAME, KINDS)
    assert (fitted.coef_.shape, fitted.feature_importances_.shape) == ((3, 8), (7,))
    assert_allclose(fitted.predict_proba(FRAME), fitted.model_.predict(FRAME))
    assert NonconvexClassifier().fit(X, CLASS == 1).model_.family == "binomial"
    fitted = NonconvexRegressorCV().fit(FRAME, TRAITS)
    assert fitted.model_.outcome_names == ("x", "y", "z")
    assert fitted.score(FRAME, TRAITS) > 0.3
