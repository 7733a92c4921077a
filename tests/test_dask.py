"""Dask arrays on a cluster of two worker processes."""

import os
import signal

import dask.array as da
import ncvrs
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin
from support import problems


@pytest.fixture(scope="module")
def client():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def generated(chunks):
    X = da.random.default_rng(0).normal(3, 1, (200, 600), chunks=chunks)
    dense = X.compute(scheduler="sync")
    return (
        X,
        dense,
        problems.outcome("binomial", 2 * (dense[:, 5] - dense[:, 450]), np.random.default_rng(0)),
    )


OPTIONS = {
    "family": "binomial",
    "penalty": "lasso",
    "lambda_min_ratio": 0.15,
    "n_lambdas": 40,
    "tol": 1e-9,
}


@pytest.mark.parametrize("chunks", [(70, -1), (-1, 250), (100, 200)])
def test_the_workers_give_the_dense_result(client, chunks):
    X, dense, y = generated(chunks)
    before = client.cluster.scheduler.transition_counter
    found, expected = (ncvrs.cross_validate(x, y, folds=2, **OPTIONS) for x in (X, dense))
    assert client.cluster.scheduler.transition_counter > before
    np.testing.assert_allclose(found.path.coef, expected.path.coef, atol=1e-7)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-7)


class Killer(SchedulerPlugin):
    """Kills the worker that finishes the twelfth partial sum, in the midst of a pass."""

    def __init__(self, pids):
        self.pids, self.count = pids, 0

    def transition(self, key, start, finish, *args, worker=None, **kwargs):
        if start == "processing" and finish == "memory" and str(key).startswith("('sum"):
            self.count += 1
            if self.count == 12:
                # On Windows, which has no SIGKILL, SIGTERM ends a process as abruptly.
                os.kill(self.pids[worker], getattr(signal, "SIGKILL", signal.SIGTERM))


def test_killing_a_worker_changes_nothing(client):
    X, _, y = generated((100, 200))
    calm, killer = ncvrs.fit(X, y, **OPTIONS), Killer(client.run(os.getpid))
    client.cluster.scheduler.add_plugin(killer)
    found = ncvrs.fit(X, y, **OPTIONS)
    assert killer.count > 12
    assert set(client.run(os.getpid).values()) != set(killer.pids.values())
    np.testing.assert_array_equal(found.coef, calm.coef)


def test_a_workers_error_reaches_the_caller():
    def lost(block):
        raise OSError("the disk is gone")

    X, _, y = generated(100)
    with pytest.raises(OSError, match="the disk is gone"):
        ncvrs.fit(X.map_blocks(lost, meta=np.empty((0, 0))), y)


def test_unknown_chunk_sizes():
    X, _, y = generated(100)
    with pytest.raises(ValueError, match=r"unknown chunk sizes.*compute_chunk_sizes"):
        ncvrs.fit(X[X[:, 0] > 0], y)


def test_columns_beyond_the_cache(monkeypatch):
    monkeypatch.setattr("ncvrs._input.dask.KEPT_BYTES", 8 * 200 * 5)
    X, dense, y = generated((100, 200))
    found, expected = (ncvrs.fit(x, y, **OPTIONS) for x in (X, dense))
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-7)
