"""How groups are named, refused, shown and saved."""

import pickle
import re

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from ncvrs.estimators import NonconvexClassifierCV, NonconvexRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from support import plink, problems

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
    orders = [
        FRAME.assign(site=pd.Categorical(FRAME.site, [*levels])) for levels in ("abcd", "cdab")
    ]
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
            r"site\[c\].*that of its group",
        ),
        ({"standardize": False}, "standardize must be true unless feature_groups is None"),
        ({"solver": "lla"}, 'solver must be "cd" unless feature_groups is None'),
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
    assert labels == ("0 (other)", 1, 0, 0)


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
    for result, best in ((cv, lambda found: found.best), (search, lambda found: found.cv.best)):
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


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_a_level_that_a_fold_lacks_does_not_let_the_coding_change_the_curve(family):
    rng = np.random.default_rng(4)
    codes, age = rng.geometric(0.2, 300), rng.standard_normal(300)
    y = problems.outcome(family, age + rng.standard_normal(99)[codes], rng)
    options = {"family": family, "penalty": "lasso", "tol": 1e-9, "lambda_min_ratio": 0.05}
    first, other = (
        ncvrs.select(pd.DataFrame({"age": age, "site": pd.Categorical(codes, order)}), y, **options)
        for order in (np.unique(codes), np.unique(codes)[::-1])
    )
    assert "site" in first.path[-1].selected_groups
    assert np.bincount(codes)[codes.max()] == 1
    assert_allclose(first.predictions, other.predictions, atol=1e-5)


def test_a_constant_member_goes_with_its_group():
    X = FRAME.assign(age2=1.0)[["age2", "age", "bmi", "noise"]]
    fitted = NonconvexRegressor(0.3, feature_groups={"curve": ["age2", "age"], "B": "bmi"}).fit(
        X, Y
    )
    evidence = ncvrs.local_fdr(fitted.model_, X, Y)
    assert evidence.z[0] == evidence.z[1] > 5
    assert re.search(r"curve \(2 features\) .* <0.0001 +yes", evidence.summary())
    assert "\nB: bmi " in evidence.summary()
    assert (fitted.feature_importances_ > 0).tolist() == [True, True, True, False]


def test_a_number_in_penalty_factor_is_a_column_before_it_is_a_label():
    X, labels = FRAME.iloc[:, :4].to_numpy(), [10, 10, 3, 2]
    assert ncvrs.fit(X, Y, feature_groups=labels, penalty_factor={10: 0})[0].support.tolist() == [
        0,
        1,
    ]
    with pytest.warns(UserWarning, match="3 is taken as a column"):
        assert [*ncvrs.fit(X, Y, feature_groups=labels, penalty_factor={3: 0})[0].selected] == [3]


def test_the_levels_that_a_mapping_leaves_stay_together():
    labels = ncvrs.fit(FRAME, Y, feature_groups={"own": "site[c]"}).feature_groups
    assert labels[4:7] == ("site", "own", "site")


def test_a_plink_set_takes_a_label_for_each_variant(tmp_path):
    file = plink.write(tmp_path / "X", np.random.default_rng(0).integers(0, 3, (300, 4)))
    X = ncvrs.read_plink(file, covariates=FRAME[["age"]].to_numpy())
    assert ncvrs.fit(X, Y, feature_groups=[*"aabb"]).feature_groups[1:] == (*"aabb",)
