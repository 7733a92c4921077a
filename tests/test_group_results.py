"""How groups are named, refused, shown and saved."""

import pickle

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from ncvrs.estimators import NonconvexClassifierCV, NonconvexRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(rng.standard_normal((300, 4)), columns=["age", "age2", "bmi", "noise"]).assign(
    site=rng.choice([*"abcd"], 300), sex=rng.choice([*"fm"], 300)
)
Y = (FRAME.age + FRAME.bmi + 2 * (FRAME.site == "a") + rng.standard_normal(300)).to_numpy()
LABELS = ("curve", "curve", "bmi", "noise", "site", "site", "site", "sex")
CURVE = {"curve": ["age", "age2"]}


@pytest.fixture(scope="module")
def cv():
    return ncvrs.select(FRAME, Y, feature_groups=CURVE)


@pytest.mark.parametrize(
    "given",
    [
        LABELS,
        np.array(LABELS),
        ["curve", "curve", "bmi", "noise", "site", "sex"],
        pl.Series(LABELS),
        {"curve": [0, "age2"], "site": "site"},
        {"site": ["site[b]", "site[c]", "site[d]"], "curve": range(2)},
        pd.Series({"age2": "curve", "age": "curve"}),
    ],
)
def test_the_ways_to_name_groups(given, cv):
    path = ncvrs.fit(FRAME, Y, feature_groups=given)
    assert path.feature_groups == LABELS
    assert_array_equal(path.coef[: len(cv.path)], cv.path.coef)


def test_select_takes_a_category_whole_and_the_others_say_how():
    orders = [FRAME.assign(site=pd.Categorical(FRAME.site, [*own])) for own in ("abcd", "cdab")]
    assert_allclose(*(ncvrs.select(X, Y).predict(X) for X in orders), atol=1e-4)
    assert "feature_groups" not in ncvrs.select(FRAME, Y).summary()
    plain = ncvrs.cross_validate(FRAME, Y)
    assert (
        plain.path.feature_groups
        is ncvrs.select(FRAME.drop(columns="site"), Y).best.feature_groups
        is None
    )
    for result in (plain, plain.path, plain.best, ncvrs.select(FRAME, Y, feature_groups=None)):
        assert 'feature_groups="auto"' in result.summary()
    assert "feature_groups" not in ncvrs.fit(FRAME.drop(columns="site"), Y).summary()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"feature_groups": [1, 2]}, "has 2 labels, but X has 6 columns, which give 8 features"),
        ({"feature_groups": {"a": ["age"], "b": ["bmi", "age"]}}, "column 'age' in two groups"),
        ({"feature_groups": {"a": ["agee"]}}, "feature_groups names 'agee'.*'age'"),
        ({"feature_groups": {"a": [8]}}, "feature_groups names 8"),
        ({"feature_groups": {1: [0], "1": [], 1.5: [1], "1.5": [2]}}, "spelt alike"),
        ({"feature_groups": "all"}, 'feature_groups must be "auto"'),
        ({"feature_groups": [1, 1, None, 2, 3, 4]}, "feature_groups holds"),
        ({"feature_groups": [[0, 1], [2, 3]]}, "pass a mapping"),
        ({"feature_groups": 3}, "feature_groups must have a label"),
        (
            {"penalty_factor": {"site[c]": 2}},
            r"the same within each of feature_groups.*site\[c\]|site\[c\].*within",
        ),
        ({"standardize": False}, "standardize must be true with feature_groups"),
        ({"solver": "lla"}, 'solver must be "cd" with feature_groups'),
    ],
)
def test_refusals(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ncvrs.select(FRAME, Y, **options)


def test_a_label_takes_a_factor_and_does_not_capture_a_column():
    path = ncvrs.fit(FRAME, Y, feature_groups=CURVE, penalty_factor={"curve": 0, "site": np.inf})
    assert [*path[0].selected_groups] == ["curve"]
    assert "site" not in path[-1].selected_groups
    labels = ncvrs.fit(FRAME.iloc[:, :4].to_numpy(), Y, feature_groups={0: [2, 3]}).feature_groups
    assert labels == ("0 (alone)", 1, 0, 0)


def test_a_group_is_one_entry_with_its_members(cv):
    model = cv.one_se
    assert [*model.selected_groups] == ["curve", "bmi", "site"]
    assert model.selected_groups["site"] == pytest.approx(np.linalg.norm(model.coef[4:7]))
    for result in (cv, model, ncvrs.local_fdr(model, FRAME, Y), ncvrs.intervals(model, FRAME, Y)):
        lines = [line.split("  ")[:2] for line in result.summary().splitlines()]
        start = [line[0] for line in lines].index("site (3 features)")
        assert lines[start + 1 : start + 4] == [["", f"site[{level}]"] for level in "bcd"]
    assert model.summary(FRAME, Y).startswith("3 of 5 groups (6 features) selected")
    for library in ("pandas", "polars"):
        assert [*model.to_frame(library=library)["group"]] == ["curve"] * 2 + ["bmi"] + ["site"] * 3
        assert "group" in cv.path.to_frame(library=library).columns


def test_the_path_plot_has_a_line_for_each_group(cv):
    ax = cv.path.plot(Figure().subplots())
    assert {"curve", "site", "bmi"} <= {text.get_text() for text in ax.texts}
    ends = [line.get_ydata()[-1] for line in ax.lines]
    assert pytest.approx(cv.path[-1].selected_groups["site"]) in ends
    ax = cv.path.plot(Figure().subplots(), by_group=False)
    assert "site[b]" in {text.get_text() for text in ax.texts}
    with pytest.raises(ValueError, match="by_group needs"):
        ncvrs.fit(FRAME, Y).plot(by_group=True)


def test_groups_are_saved(cv, tmp_path):
    search = ncvrs.select_gamma(FRAME, Y, feature_groups=[5, 5, "b", 2, "site", 0], gammas=[9, 3])
    for result, best in ((cv, lambda own: own.best), (search, lambda own: own.cv.best)):
        result.save(tmp_path / "file")
        for copy in (ncvrs.load(tmp_path / "file"), pickle.loads(pickle.dumps(result))):
            assert best(copy).feature_groups == best(result).feature_groups
            assert best(copy).summary(FRAME, Y) == best(result).summary(FRAME, Y)


def test_any_lambda_is_solved_with_the_groups(cv):
    assert cv.path.at(0.2, FRAME, Y).selected_groups.keys() == {"curve", "bmi", "site"}


def test_the_estimators_take_groups():
    fitted = clone(NonconvexRegressor(0.2, feature_groups=CURVE)).fit(FRAME, Y)
    assert_array_equal(fitted.coef_, ncvrs.fit(FRAME, Y, feature_groups=CURVE, lambdas=0.2).coef[0])
    assert (
        "site"
        in NonconvexClassifierCV(feature_groups="auto").fit(FRAME, Y > 0).model_.selected_groups
    )
