"""Every plot draws what it should, where it is told to, for awkward results too."""

import dataclasses
import itertools
import subprocess
import sys

import matplotlib
import ncvrs
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose
from support import problems

matplotlib.use("agg")
X, Y = problems.simple(n=80, p=30, rho=0.7)
PATH = ncvrs.fit(X, Y)
TWICE = np.tile(X[:, :3], 2)


@pytest.fixture(autouse=True)
def _nothing_is_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    yield
    pyplot.close("all")


def drawn(ax):
    ax.figure.canvas.draw()
    return ax


RESULTS = {
    "path": lambda: PATH,
    "one lambda": lambda: ncvrs.fit(X, Y, lambdas=0.3),
    "down to zero": lambda: ncvrs.fit(X, Y, lambdas=[1, 0.1, 0.01, 0]),
    "only zero": lambda: ncvrs.fit(X, Y, lambdas=0),
    "nothing selected": lambda: ncvrs.fit(X, Y, lambdas=[90, 80], convexity=False),
    "cv": lambda: ncvrs.cross_validate(X, Y),
    "cv down to zero": lambda: ncvrs.cross_validate(X, Y, lambdas=[1, 0], convexity=False),
    "convexity": lambda: ncvrs.local_convexity(PATH, X, Y),
    "no margin": lambda: ncvrs.local_convexity(ncvrs.fit(X, Y, lambdas=90), X, Y),
    "gamma": lambda: ncvrs.select_gamma(X, Y),
    "mfdr": lambda: ncvrs.mfdr(PATH, X, Y),
    "local fdr": lambda: ncvrs.local_fdr(PATH[30], X, Y),
    "intervals": lambda: ncvrs.intervals(PATH[30], X, Y),
    "infinite intervals": lambda: ncvrs.intervals(ncvrs.fit(TWICE, Y)[50], TWICE, Y),
    "stability": lambda: ncvrs.stability_selection(X, Y),
    "refit": lambda: ncvrs.refit(PATH[30], X, Y),
    "refit of nothing": lambda: ncvrs.refit(PATH[0], X, Y),
    "penalty": ncvrs.penalties.SCAD,
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_each_plot_takes_ax_and_returns_it(make):
    result = make()
    _, (ax, other) = pyplot.subplots(2)
    assert drawn(result.plot(ax=ax)) is ax
    assert ax.has_data() or ax.child_axes[0].has_data()
    assert not other.has_data()
    assert len(pyplot.get_fignums()) == 1
    assert drawn(result.plot()).figure is not ax.figure


def test_a_path_is_shaded_from_lambda_star_and_draws_every_feature():
    ax = PATH.plot(labels=3)
    (shade,) = ax.patches
    edges = shade.get_patch_transform().transform(shade.get_path().vertices)[:, 0]
    assert edges.max() == pytest.approx(PATH.lambda_star)
    assert edges.min() < PATH.lambdas[-1]
    assert len(ax.collections[0].get_segments()) == len(PATH.support) - 3
    drawn_ends = sorted(line.get_ydata()[-1] for line in ax.lines[1:])
    named = [int(text.get_text().split()[1]) for text in ax.texts]
    assert set(named) == {0, 10, 20}
    assert_allclose(PATH.coef[-1, named], drawn_ends)


def test_names_stay_text_and_stay_apart():
    names = [f"_${j}^_$ \\x <b>" + "long " * 30 + str(j) for j in range(30)]
    ax = drawn(ncvrs.fit(X, Y, feature_names=names).plot(pyplot.subplots()[1], labels=12))
    assert len(ax.texts) == 12
    assert all(text.get_text().startswith("_$") for text in ax.texts)
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*box.max) for box in boxes)


def test_the_cv_plot_marks_both_choices_and_the_sizes():
    cv = RESULTS["cv"]()
    ax = drawn(cv.plot())
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [cv.lambda_min, cv.lambda_1se]
    assert_allclose(ax.lines[0].get_ydata().astype(float), cv.mean)
    (sizes,) = ax.child_axes
    for lam, label in zip(sizes.get_xticks(), sizes.get_xticklabels(), strict=True):
        assert int(label.get_text()) == len(cv.path.at(lam).support)


@pytest.mark.parametrize("measure", ["deviance", "r2"])
def test_a_wild_end_runs_off_the_cv_plot(measure):
    cv, sign = ncvrs.cross_validate(X, Y, measure=measure), -1 if measure == "r2" else 1
    wild = np.where(np.arange(100) < 90, 0, 1e4)
    ax = drawn(dataclasses.replace(cv, mean=cv.mean + sign * wild, se=cv.se + wild).plot())
    low, high = ax.get_ylim()
    assert low < cv.mean[: cv.best_index + 1].min() < cv.mean[: cv.best_index + 1].max() < high
    assert high - low < 3 * np.ptp(cv.mean)
    [marks] = [line for line in ax.lines if line.get_label() == "off the scale"]
    assert_allclose(marks.get_xdata(), cv.lambdas[90:])


def test_the_search_has_a_panel_for_each_gamma():
    search = RESULTS["gamma"]()
    for panel, trial in zip(search.plot().child_axes, search.trials, strict=True):
        assert panel.lines[-1].get_xdata()[0] == trial.lam
        assert ("chosen" in panel.get_title()) == (trial.gamma == search.gamma)


def test_feature_rows_keep_names_as_text_with_the_strongest_first():
    path = ncvrs.fit(X, Y, feature_names=[f"${j}^_$" for j in range(30)])
    found = ncvrs.intervals(path[30], X, Y)
    ax = drawn(found.plot(top=5))
    shown = np.argsort(found.p_value)[:5]
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"${j}^_$" for j in shown]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends.T, [found.lower[shown], found.upper[shown]])


def test_survival_curves():
    x, y = problems.simple("cox")
    model, (_, ax) = ncvrs.fit(x, y, family="cox")[30], pyplot.subplots()
    assert drawn(model.plot_survival(x[:3], ax, labels=["_$a^_$", "b", "b"])) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_$a^_$", "b"]
    times, curve = ax.lines[2].get_data()
    assert (times[0], times[-1], curve[0]) == (0, y[:, 0].max(), 1)
    assert_allclose(curve[1:], model.survival(x[2:3], times[1:])[0])
    assert len(drawn(model.plot_survival(x)).lines) == 120


def test_bad_arguments():
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes, not a ndarray"):
        PATH.plot(np.array([None]))
    with pytest.raises(ValueError, match="kind must be one of"):
        ncvrs.penalties.MCP().plot(kind="slope")


def test_without_matplotlib_the_extra_is_named():
    code = "import sys, ncvrs; sys.modules['matplotlib'] = None; ncvrs.penalties.MCP().plot()"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert 'pip install ".[plot]"' in error


def test_values_near_the_largest_float_are_refused():
    X, y = problems.simple()
    path = ncvrs.fit(X, y)
    with pytest.raises(ValueError, match="coefficients are too large to plot"):
        dataclasses.replace(path, support_coef=path.support_coef * 1e305).plot()
    with pytest.raises(ValueError, match="too extreme to plot"):
        ncvrs.fit(X, y, lambdas=[1e305, 1e-305]).plot()


def test_a_wrongly_decoded_name_is_escaped():
    X, y = problems.simple(p=3)
    path = ncvrs.fit(X, y, feature_names=["a\udce9", "b", "c"])
    ax = path.plot()
    ax.figure.canvas.draw()
    assert "a\\udce9" in [text.get_text() for text in ax.texts]
    assert path[-1].to_frame(library="polars")["feature"][0] == "a\\udce9"


def test_one_unit_does_not_flatten_the_other_lines():
    assert PATH.plot().get_yscale() == "linear"
    path = ncvrs.fit(X * np.where(np.arange(30) == PATH[5].support[0], 1e-3, 1), Y)
    ax = drawn(path.plot(labels=3))
    for line in ax.lines[-3:]:
        assert np.ptp(ax.transData.transform(line.get_xydata())[:, 1]) > 0.05 * ax.bbox.height


@pytest.mark.parametrize("name", RESULTS)
def test_a_legend_lies_outside_the_data_and_inside_the_figure(name):
    ax = drawn(RESULTS[name]().plot())
    if legend := ax.get_legend():
        box = legend.get_window_extent().padded(-1)
        assert not any(box.overlaps(panel.bbox) for panel in ([ax] if ax.axison else ax.child_axes))
        assert all(ax.figure.bbox.contains(*corner) for corner in box.corners())
