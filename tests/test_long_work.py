"""Ctrl-C, progress, threads and processes. benches/interrupts.py times the first."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import ncvrs
import numpy as np
import pytest
from ncvrs._base.calling import Bar
from numpy.testing import assert_array_equal
from support import problems

X, Y = problems.simple("binomial", 300, 400)
# This would take hours, so a test that ends has stopped it.
ENDLESS = """if True:
    import signal, threading, ncvrs
    from support import problems
    X, y = problems.simple("binomial", 300, 4000)
    path = ncvrs.fit(X, y, family="binomial", n_jobs={n_jobs})
    threading.Timer(2, signal.raise_signal, [signal.SIGINT]).start()
    try:
        ncvrs.mfdr(path, X, y, method="permutation", n_permutations=10_000, progress={progress})
    except KeyboardInterrupt:
        print((ncvrs.fit(X, y, family="binomial", progress=False).coef == path.coef).all())
"""


def interrupted(stderr, n_jobs=1, progress=None):
    command = [sys.executable, "-c", ENDLESS.format(n_jobs=n_jobs, progress=progress)]
    environment = os.environ | {"PYTHONPATH": os.path.dirname(__file__)}
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=stderr, env=environment, text=True, timeout=120
    )
    assert done.stdout == "True\n"
    return done.stderr


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_the_library_usable_and_a_log_empty(n_jobs):
    assert interrupted(subprocess.PIPE, n_jobs) == ""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no openpty")
@pytest.mark.parametrize("progress", [None, False])
def test_a_terminal_gets_a_bar(progress):
    screen, terminal = os.openpty()
    interrupted(terminal, progress=progress)
    os.write(terminal, b".")
    shown = os.read(screen, 10_000).decode()
    os.close(screen), os.close(terminal)
    assert shown == "." if progress is False else re.search(r"mfdr: +\d+%\|", shown)


def test_a_bar_on_request_only_rises(monkeypatch, capsys):
    shares, show = [], Bar.show
    monkeypatch.setattr(Bar, "show", lambda *args: (shares.append(args[1]), show(*args)))
    ncvrs.cross_validate(X, Y, family="binomial", folds=60, progress=True)
    assert "cross validate:" in capsys.readouterr().err
    shares = [share for share in shares if share is not None]
    assert shares == sorted(shares)
    assert 0 < shares[-1] <= 1


def test_any_handler_can_stop_a_call():
    def ring(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGTERM, ring)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGTERM]).start()
    with pytest.raises(TimeoutError):
        ncvrs.stability_selection(X, Y, family="binomial", n_pairs=10_000)
    signal.signal(signal.SIGTERM, before)


def curve(_=None):
    return ncvrs.cross_validate(X, Y, family="binomial", folds=3, lambda_min_ratio=0.2).mean


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_forks_and_joblib_give_the_same_bits():
    expected = curve()
    with ThreadPoolExecutor(4) as threads:
        found = [*threads.map(curve, range(8))]
    # Windows cannot fork, and the system libraries of macOS do not survive it.
    with multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn").Pool(
        2
    ) as forks:
        found += forks.map_async(curve, range(2)).get(120)
    work = joblib.delayed(ncvrs.cross_validate)
    tasks = [work(X, Y, family="binomial", folds=3, lambda_min_ratio=0.2)] * 2
    found += [cv.mean for cv in joblib.Parallel(2, max_nbytes=1)(tasks)]
    assert_array_equal(found, np.tile(expected, (12, 1)))


@pytest.mark.skipif(
    sys.platform != "linux", reason="sets affinity and counts threads as Linux does"
)
@pytest.mark.parametrize("count", [1, 2])
def test_threads_keep_to_the_cores_allowed(count, monkeypatch):
    def threads():
        return len(os.listdir("/proc/self/task"))

    cores, seen, before = os.sched_getaffinity(0), [], threads()
    monkeypatch.setattr(Bar, "show", lambda *_: seen.append(threads()))
    os.sched_setaffinity(0, allowed := sorted(cores)[:count])
    try:
        ncvrs.cross_validate(X, Y, family="binomial", folds=60, n_jobs=8, progress=True)
    finally:
        os.sched_setaffinity(0, cores)
    assert len(seen) > 1
    assert max(seen) - before <= (len(allowed) if len(allowed) > 1 else 0)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("function", "many"),
    [(ncvrs.validate, {"repeats": 500}), (ncvrs.multi_split, {"n_splits": 5000})],
)
def test_repeated_selections_show_their_progress_and_can_be_stopped(
    function, many, n_jobs, monkeypatch
):
    shares = []

    def show(_, share, *details):
        shares.append(share)
        if share and len({*shares}) > 3:
            raise KeyboardInterrupt

    monkeypatch.setattr("ncvrs._base.calling.Bar.show", show)
    with pytest.raises(KeyboardInterrupt):
        function(X[:200, :20], Y[:200], family="binomial", progress=True, n_jobs=n_jobs, **many)
    shares = [share for share in shares if share is not None]
    assert shares == sorted(shares)
    assert shares[-1] < 0.5
