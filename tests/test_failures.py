"""When a fit cannot go on, it names the true cause."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import dask.array as da
import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs import _core
from ncvrs._calls.fit import read_request
from support import plink, problems
from test_hard_cases import load


def test_the_cap_on_steps_is_told_from_the_limit_of_rounding(tmp_path):
    with pytest.warns(ncvrs.ConvergenceWarning, match="max_iter=3 steps.*Raise max_iter"):
        ncvrs.fit(*problems.simple("binomial"), family="binomial", max_iter=3)
    problem = load("too-large-to-round")
    with pytest.warns(ncvrs.ConvergenceWarning, match="too large to round.*would not help"):
        path = ncvrs.fit(problem.X, problem.y, **problem.options)
    path.save(tmp_path / "path")
    assert path.stop_reason == "max_iter"
    assert "too large to round" in ncvrs.load(tmp_path / "path").summary()


@pytest.mark.parametrize("call", [ncvrs.cross_validate, ncvrs.select])
def test_the_folds_say_why_they_end(call, tmp_path):
    X, y = problems.simple("binomial", 60, 30)
    cv = call(X, y, family="binomial", folds=4, patience=99)
    ends = [
        ncvrs.cross_validate(X, y, family="binomial", folds=[split]).lambdas.size
        for split in (
            (np.flatnonzero(k != cv.fold_ids), np.flatnonzero(k == cv.fold_ids)) for k in range(4)
        )
    ]
    expected = tuple("saturated" if end == min(ends) else "past_best" for end in ends)
    assert cv.fold_stop_reasons == expected
    cv.save(tmp_path / "cv")
    assert "folds, the path ends where the model is saturated" in " ".join(
        ncvrs.load(tmp_path / "cv").summary().split()
    )
    assert call(X, y, lambda_min_ratio=0.5, folds=4).fold_stop_reasons == ("complete",) * 4


def test_a_fold_that_gives_up_draws_a_warning():
    X, y = problems.simple("binomial", 300, 6)
    most = ncvrs.fit(X, y, family="binomial").n_iter.max()
    with pytest.warns(ncvrs.ConvergenceWarning, match=r"fold.*max_iter"):
        cv = ncvrs.cross_validate(
            X, y, family="binomial", folds=[(np.arange(30), np.arange(30, 300))], max_iter=int(most)
        )
    assert (cv.path.stop_reason, cv.fold_stop_reasons) == ("complete", ("max_iter",))


def test_a_first_fit_that_fails_blames_what_was_given(tmp_path):
    X, y = problems.simple("poisson", 30, 3, seed=66)
    with pytest.raises(ValueError, match=r"^offset varies so widely"):
        ncvrs.fit(X, y, family="poisson", offset=243 * X[:, 0])
    near = np.column_stack([X[:, 0], X[:, 0] + 1e-8 * X[:, 1]])
    with pytest.raises(ValueError, match=r"^penalty_factor leaves unpenalised"):
        ncvrs.fit(near, y, penalty_factor=[0, 0], tol=1e-10)
    genotypes = ncvrs.read_plink(plink.write(tmp_path / "set", 1.0 * (X > 0)), covariates=near)
    with pytest.raises(ValueError, match=r"^covariates are unpenalised"):
        ncvrs.fit(genotypes, y, tol=1e-10)


def test_an_error_has_its_fields_and_only_a_column_is_named():
    X, y = problems.simple(p=3)
    X[7, 2], names = np.inf, ["column 1", "b", "c"]
    with pytest.raises(ValueError, match="row 7, column 'c'") as caught:
        ncvrs.fit(X, y, feature_names=names)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.row, error.column) == ("X", 7, 2)
    with pytest.raises(ValueError, match=r'not "column 0"$'):
        ncvrs.fit(np.nan_to_num(X), y, feature_names=names, rescale="column 0")


@pytest.mark.parametrize("shape", [(59, 4), (61, 4), (60, 3), (60, 5)])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_dask_block_of_the_wrong_shape_is_refused(is_first, shape):
    X, y = problems.simple(p=4)
    wrong = da.from_array(X[:60]).map_blocks(lambda block: np.resize(block, shape), dtype=float)
    both = da.concatenate([wrong, da.from_array(X[60:])][:: 1 if is_first else -1])
    for call in (lambda X: ncvrs.fit(X, y), ncvrs.fit(X, y).predict):
        with pytest.raises(ValueError, match=r"a block of X has shape .*chunk has \(60, 4\)"):
            call(both)


def test_strata_that_cannot_be_read_are_not_dropped():
    request = read_request(*problems.simple("cox"), {"family": "cox", "strata": np.arange(120) % 2})
    vars(request.data)["strata"] = np.repeat(request.data.strata, 2)[::2]
    with pytest.raises(TypeError, match="not contiguous"):
        request.run(_core.fit)


def test_the_trace_has_a_line_for_each_lambda_and_pass(tmp_path):
    code = """if True:
        import ncvrs
        from support import problems
        path = ncvrs.fit(*problems.simple("binomial", 200, 2000), family="binomial", n_jobs=1)
        print(*path.n_nonzero)
    """
    environment = {"NCVRS_TRACE": str(tmp_path / "trace"), "PYTHONPATH": str(Path(__file__).parent)}
    sizes = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment
    ).split()
    trace = pd.read_csv(tmp_path / "trace", sep="\t")
    last = trace[trace.event == "lambda"].groupby("lambda").nonzero.last()[::-1]
    assert last.tolist()[: len(sizes)] == [*map(int, sizes)]
    assert (trace.event == "pass").sum() == trace.event.isin(["passed", "failed"]).sum() > 0
    assert set(trace[trace.event == "lambda"].method) == {"hessian"}
    for work in ("step", "loss", "hessian", "newton", "factor", "convexity", "fetch", "pass"):
        assert min(trace[work].sum(), trace[f"{work}_ms"].sum()) > 0
