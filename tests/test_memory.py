"""Limits on address space, as a cluster's scheduler sets them."""

import os
import subprocess
import sys
from pathlib import Path

import ncvrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
BEYOND_MEMORY = {
    "tall cox": "X = rng.standard_normal((10**6, 10)); options = {'family': 'cox'}\n"
    "y = np.c_[rng.exponential(np.exp(-X[:, 0])), X[:, 1] > 0]",
    "one large group": "X = rng.standard_normal((100, 60_000)); y = X[:, 0]\n"
    "options = {'feature_groups': np.zeros(60_000, int)}",
}


@on_linux
@pytest.mark.parametrize("case", BEYOND_MEMORY)
def test_a_fit_beyond_the_limit_is_an_error_and_no_abort(case):
    code = (
        f"import ncvrs, numpy as np; rng = np.random.default_rng(0)\n{BEYOND_MEMORY[case]}\n"
        "from stress.limits import REFUSED, limited\n"
        "assert limited(lambda: ncvrs.select(X, y, **options), 500 << 20) == REFUSED\n"
        "assert len(ncvrs.fit(X[:50, :3], X[:50, 0])[-1].selected) == 1"
    )
    environment = ONE_THREAD | {"PYTHONPATH": str(Path(__file__).parent)}
    root = Path(__file__).parents[1]
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=root)


@on_linux
def test_importing_takes_little_address_space_and_leaves_the_environment():
    code = (
        "import mmap, os, numpy; pages = lambda: int(open('/proc/self/statm').read().split()[0])\n"
        "before, names = pages(), set(os.environ); import ncvrs\n"
        "assert names == set(os.environ); print((pages() - before) * mmap.PAGESIZE)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", code], env=ONE_THREAD)) < 2**27


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "multinomial", "several"])
def test_a_group_of_far_more_columns_than_rows_is_its_span(kind):
    rng = np.random.default_rng(0)
    few, lone = rng.standard_normal((60, 5)), rng.standard_normal((60, 1))
    many, y = few @ rng.standard_normal((5, 1500)), rng.poisson(np.exp(few[:, 0] + lone[:, 0]))
    y = {"multinomial": y.clip(0, 2), "several": np.c_[y, np.sqrt(y)]}.get(kind, y)
    options = {"family": kind.replace("several", "gaussian"), "gamma": 20, "tol": 1e-9}

    def predictions(columns):
        X, groups = np.c_[lone, columns], [0] + [1] * columns.shape[1]
        grid = {"n_lambdas": 10, "lambda_min_ratio": 0.1}
        return ncvrs.fit(X, y, feature_groups=groups, **grid, **options).predict(X)

    assert_allclose(predictions(many), predictions(few), rtol=1e-5, atol=1e-6)
