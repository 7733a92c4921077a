"""The estimators, by scikit-learn's own checks and within its tools."""

import ncvrs
import numpy as np
import pandas as pd
import pytest
import sklearn
from ncvrs.estimators import (
    NonconvexClassifier,
    NonconvexClassifierCV,
    NonconvexCox,
    NonconvexCoxCV,
    NonconvexRegressor,
    NonconvexRegressorCV,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from support import problems

KINDS = {
    "gaussian": (NonconvexRegressor, NonconvexRegressorCV, {}),
    "poisson": (NonconvexRegressor, NonconvexRegressorCV, {"family": "poisson"}),
    "binomial": (NonconvexClassifier, NonconvexClassifierCV, {}),
    "cox": (NonconvexCox, NonconvexCoxCV, {}),
}


class AsTimes:
    """The checks know no survival outcomes, so their y is read as times that end in events."""

    def _outcome(self, y):
        times = np.exp(np.tanh(np.asarray(y, float).ravel() / 100))
        return np.column_stack([times, np.ones(len(times))])

    def score(self, X, y):
        return super().score(X, self._outcome(y))


class TimedCox(AsTimes, NonconvexCox):
    pass


class TimedCoxCV(AsTimes, NonconvexCoxCV):
    pass


CHECKED = [kind(**options) for *kinds, options in list(KINDS.values())[:3] for kind in kinds]


# Under Efron's rule, a repeated row is a tie and a weight is not.
CHECKED_COX = [TimedCox(ties="breslow"), TimedCoxCV(ties="breslow")]


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
@estimator_checks.parametrize_with_checks(CHECKED + CHECKED_COX)
def test_the_checks_of_scikit_learn(estimator, check):
    if "sample_weight_equivalence" in check.func.__name__:
        if is_classifier(estimator) and sklearn.__version__.startswith("1.6."):
            pytest.skip("this version's check gives its two fits different classes")
        estimator = clone(estimator).set_params(tol=1e-12)  # it compares predictions to 1e-9
    check(estimator)


@pytest.mark.filterwarnings("ignore::ncvrs.ConvergenceWarning")
@pytest.mark.parametrize("estimator", CHECKED, ids=repr)
def test_its_check_of_column_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("l1_ratio", [1, 0.3])
def test_the_lasso_and_the_elastic_net_are_those_of_scikit_learn(l1_ratio, fit_intercept, form):
    X, y = problems.simple()
    X, weight = 3 * X + 1, np.arange(len(y)) % 3 + 0.5
    same = {"alpha": 0.2, "fit_intercept": fit_intercept, "tol": 1e-12}
    theirs = linear_model.ElasticNet(l1_ratio=l1_ratio, **same)
    theirs = (linear_model.Lasso(**same) if l1_ratio == 1 else theirs).fit(X, y, weight)
    ours = NonconvexRegressor(penalty="lasso", standardize=False, l1_ratio=l1_ratio, **same)
    assert_allclose(ours.fit(form(X), y, weight).coef_, theirs.coef_, atol=1e-9)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-8)


@pytest.mark.parametrize("family", KINDS)
def test_within_pipelines_searches_and_selectors(family):
    single, validated, options = KINDS[family]
    X, y = problems.simple(family, n=600, p=9)
    X = pd.DataFrame(X).add_prefix("x")
    if family == "cox":  # as scikit-survival has it
        y = np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names="event, time")
    pipeline = make_pipeline(StandardScaler(), single(**options))
    name = f"{pipeline.steps[1][0]}__alpha"
    assert GridSearchCV(pipeline, {name: [9, 0.05]}, cv=3).fit(X, y).best_params_ == {name: 0.05}

    selector = SelectFromModel(validated(rule="1se", **options), threshold=1e-12).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["x0", "x3", "x6"]
    cv = ncvrs.cross_validate(X, y, family=family)
    assert selector.estimator_.alpha_ == cv.lambda_1se
    assert_array_equal(selector.estimator_.coef_.ravel(), cv.one_se.coef)


def test_the_cox_score_counts_concordant_pairs():
    X, y = problems.simple("cox")
    fitted, (time, event) = NonconvexCox(0.1).fit(X, y), y.T
    risk, pairs = fitted.predict(X), (time[:, None] < time) & (event[:, None] > 0)
    assert fitted.score(X, y) == pytest.approx(np.mean((risk[:, None] > risk)[pairs]))
    with pytest.raises(ValueError, match="no concordance"):
        fitted.score(X, y * [1, 0])


def test_a_declared_level_may_be_absent_from_a_training_fold():
    X, y = problems.simple(n=300, p=3)
    site = pd.Categorical(["rare", *np.resize([*"abc"], 299)])
    frame = pd.DataFrame({"dose": X[:, 0], "site": site})
    search = GridSearchCV(NonconvexRegressor(), {"alpha": [9, 0.05]}, error_score="raise")
    with pytest.warns(UserWarning, match="'rare' in 1 row"):
        assert search.fit(frame, y).best_params_ == {"alpha": 0.05}


@pytest.mark.parametrize("family", ["poisson", "binomial", "cox"])
def test_a_model_with_an_offset_can_be_scored(family):
    (single, _, options), (X, y) = KINDS[family], problems.simple(family, 300)
    fitted = single(**options).fit(X[:, 1:], y, offset=X[:, 0] / 2)
    found, blind = (fitted.score(X[:, 1:], y, offset=k * X[:, 0]) for k in (0.5, 0))
    assert found > blind
    with pytest.raises(ValueError, match="offset"):
        fitted.score(X[:, 1:], y)


def test_the_cox_score_keeps_the_event_coding_of_the_fit():
    X, y = problems.simple("cox")
    fitted, censored = NonconvexCox(0.1).fit(X, y + np.array([0, 1])), y[:, 1] == 0
    with pytest.raises(ValueError, match="no concordance"):
        fitted.score(X[censored], y[censored] + [0, 1])


@pytest.mark.parametrize("kind", [NonconvexCox, NonconvexCoxCV])
def test_cox_has_the_survival_functions_of_scikit_survival(kind):
    X, y = problems.simple("cox")
    fitted, times = kind().fit(X, y), [0, 0.5, y[y[:, 1] == 1, 0][0], y[:, 0].max()]
    curves, hazards = (
        method(X[:2])
        for method in (fitted.predict_survival_function, fitted.predict_cumulative_hazard_function)
    )
    assert_allclose(curves[1](times), fitted.model_.survival(X[:2], times)[1])
    assert curves[1](0.5) == pytest.approx(np.exp(-hazards[1](0.5)))
    assert_array_equal(curves[1].x, fitted.unique_times_)
    assert_array_equal(fitted.predict_survival_function(X[:2], return_array=True)[1], curves[1].y)


@pytest.mark.parametrize("class_weight", ["balanced", {"sick": 7}])
@pytest.mark.filterwarnings("ignore:The event is 'well'")
@pytest.mark.filterwarnings("ignore:'C' was deprecated")  # scikit-learn 1.6 has no other name
def test_class_weights_are_those_of_scikit_learn(class_weight):
    X, y = problems.simple("binomial", 300, 4)
    y, weight = np.where(y * (np.arange(300) % 3 == 0), "sick", "well"), 1 + np.arange(300) % 2
    theirs = linear_model.LogisticRegression(C=1e12, class_weight=class_weight, tol=1e-10)
    ours = NonconvexClassifier(0, class_weight=class_weight, tol=1e-10)
    assert_allclose(ours.fit(X, y).intercept_, theirs.fit(X, y).intercept_, rtol=1e-5)
    repeated = clone(ours).fit(np.repeat(X, weight, axis=0), np.repeat(y, weight))
    assert_allclose(ours.fit(X, y, weight).intercept_, repeated.intercept_, rtol=1e-6)


@pytest.mark.parametrize("family", KINDS)
def test_groups_reach_the_splitter_through_a_pipeline(family):
    (_, validated, options), (X, y) = KINDS[family], problems.simple(family, 300)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(validated(cv=GroupKFold(5), **options))
        folds = pipeline.fit(X, y, groups=np.arange(300) // 10)[-1].cv_.fold_ids
    assert_array_equal(folds, np.repeat(folds[::10], 10))


def test_one_class_against_the_rest():
    X, y = datasets.load_iris(return_X_y=True)
    with pytest.warns(ncvrs.ConvergenceWarning, match="saturated"):
        many = OneVsRestClassifier(NonconvexClassifier()).fit(X, y)
    assert many.score(X, y) > 0.9
    assert many.estimators_[0].alpha_ > 0.01


@pytest.mark.filterwarnings("ignore:The event is 'well'")
def test_categories_and_their_order():
    X = problems.simple(n=400, p=3, rho=0)[0]
    y = X[:, 0] + X[:, 1] > 0
    frame = pd.DataFrame({"noise": X[::-1, 0], "band": pd.qcut(X[:, 0], 3)})
    labels = pd.Series(pd.Categorical(np.where(y, "sick", "well"), ["well", "sick"]))
    fitted = NonconvexClassifier(0.08).fit(frame, labels)
    assert fitted.classes_.tolist() == ["sick", "well"]
    assert cross_val_score(fitted, frame, labels, scoring="roc_auc").mean() > 0.6
    selector = SelectFromModel(fitted, threshold=1e-12, importance_getter="feature_importances_")
    assert selector.fit(frame, labels).get_feature_names_out().tolist() == ["band"]


def test_the_options_of_cross_validation_arrive():
    (X, y), groups = problems.simple(), np.arange(120) // 10
    fitted = NonconvexRegressorCV(alphas=7, cv=GroupKFold(3), measure="mae", n_jobs=-1)
    cv = ncvrs.cross_validate(X, y, n_lambdas=7, folds=GroupKFold(3), measure="mae", groups=groups)
    assert_array_equal(fitted.fit(X, y, groups=groups).cv_.mean, cv.mean)
    assert fitted.set_params(alphas=[0.1, 0.3]).fit(X, y, groups=groups).alphas_.tolist() == [
        0.3,
        0.1,
    ]
    assert NonconvexRegressor().fit(X, y).model_._setup.options.threads == 1


@pytest.mark.parametrize(
    ("estimator", "X", "message"),
    [
        (NonconvexRegressor(-1), np.eye(9), "alpha must be finite and at least 0, not -1"),
        (
            NonconvexRegressor(family="cox"),
            np.eye(9),
            "family must be one of 'gaussian', 'poisson'",
        ),
        (NonconvexRegressorCV(rule="best"), np.eye(9), "rule must be one of 'min', '1se'"),
        (NonconvexRegressorCV(cv=3, patience=0), np.eye(9), "patience must be at least 1"),
        (NonconvexRegressor(), np.ma.masked_equal(np.eye(9), 1), "masked at row 0, column 0"),
    ],
)
def test_bad_input(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, np.arange(9))
