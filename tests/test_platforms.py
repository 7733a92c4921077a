"""What differs between Linux, macOS and Windows, as far as any one of them can show it."""

import ast
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import ncvrs
import numpy as np
import pytest
from ncvrs._input.plink import pgen
from ncvrs._saving import whole
from numpy.testing import assert_array_equal
from support import plink, problems

ROOT = Path(__file__).resolve().parents[1]
X, Y = problems.simple("binomial", 120, 12)


def chosen(X, y):
    return ncvrs.select(X, y, family="binomial", folds=3, lambda_min_ratio=0.2)


def test_data_and_results_travel_to_a_spawned_process(tmp_path):
    counts = np.digitize(X, [-0.5, 0.5])
    inputs = [X, ncvrs.read_plink(plink.write(tmp_path / "set", counts))]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.starmap_async(chosen, [(x, Y) for x in inputs]).get(120)
    for x, theirs in zip(inputs, found, strict=True):
        ours = chosen(x, Y)
        assert_array_equal(theirs.best.predict(x), ours.best.predict(x))
        assert theirs.summary() == ours.summary()


def test_32_bit_integers_give_the_same_result(tmp_path):
    """They are the default of NumPy 1 on Windows."""

    def result(kind):
        rows, columns = np.arange(len(X), dtype=kind), np.arange(X.shape[1], dtype=kind)
        outcome = np.column_stack([rows * 7 % 31 + 1, Y]).astype(kind)
        cv = ncvrs.cross_validate(
            (3 * X).astype(kind),
            outcome,
            family="cox",
            folds=rows % 3,
            strata=rows % 2,
            feature_groups=columns // 2,
            sample_weight=rows % 4 + 1,
            n_lambdas=kind(8),
            seed=kind(1),
        )
        cv.save(tmp_path / "cv")
        loaded = ncvrs.load(tmp_path / "cv")
        return loaded.mean, loaded.fold_ids, loaded.path[kind(7)].coef

    for narrow, wide in zip(result(np.int32), result(np.int64), strict=True):
        assert_array_equal(narrow, wide, strict=True)
        assert wide.any()


def test_summaries_need_nothing_beyond_ascii():
    cv = chosen(X, Y)
    results = [cv, cv.path, cv.best, ncvrs.select_gamma(X, Y, family="binomial", folds=3)]
    results += [call(cv.path, X, Y) for call in (ncvrs.mfdr, ncvrs.local_convexity)]
    results += [call(cv.best, X, Y) for call in (ncvrs.intervals, ncvrs.local_fdr, ncvrs.refit)]
    for result in results:
        text = repr(result) + getattr(result, "summary", str)()
        assert text.isascii(), text


def test_nor_do_errors_and_warnings():
    messages = []
    for file in (ROOT / "python").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            is_warning = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn"
            messages += [ast.unparse(node)] if is_warning or isinstance(node, ast.Raise) else []
    for file in (ROOT / "src").rglob("*.rs"):
        messages += re.findall(r'"[^"]*"', re.sub(r"//.*", "", file.read_text("utf-8")))
    assert len(messages) > 500
    assert [message for message in messages if not message.isascii()] == []


def test_a_result_and_a_plink_set_hold_no_file_open(tmp_path):
    """Windows would neither rename nor replace it. The name needs more than one code page."""
    (folder := tmp_path / "données λ 数").mkdir()
    plink.write(tmp_path / "set", np.digitize(X, [-0.5, 0.5]))
    for file in tmp_path.glob("set.*"):
        file.rename(folder / file.name)
    genotypes = ncvrs.read_plink(folder / "set")
    chosen(genotypes, Y).save(folder / "cv")
    loaded = ncvrs.load(folder / "cv")
    loaded.best.save(folder / "cv")
    expected = ncvrs.load(folder / "cv").predict(genotypes)
    assert_array_equal(loaded.best.predict(genotypes), expected)
    if sys.platform == "linux":
        held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        assert [name for name in held if str(folder) in name] == []
    shutil.rmtree(folder)


@pytest.mark.parametrize("refusals", [1, len(whole.PAUSES), len(whole.PAUSES) + 1])
def test_saving_on_windows_waits_a_while_for_an_open_file(refusals, tmp_path, monkeypatch):
    path, file, pauses, replace = ncvrs.fit(X, Y), tmp_path / "path", [], os.replace
    file.write_bytes(b"old")
    answers = iter([False] * refusals + [True])

    def replace_once_closed(*names):
        if not next(answers):
            raise PermissionError(13, "Access is denied")
        replace(*names)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(os, "replace", replace_once_closed)
        patch.setattr(whole.time, "sleep", pauses.append)
        if refusals > len(whole.PAUSES):
            with pytest.raises(PermissionError, match=r"open in some program.*path"):
                path.save(file)
            assert file.read_bytes() == b"old"
        else:
            path.save(file)
            assert_array_equal(ncvrs.load(file).coef, path.coef)
    assert (os.listdir(tmp_path), pauses) == (["path"], [*whole.PAUSES[:refusals]])


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks files")
def test_an_open_read_only_file_is_kept_and_no_draft_is_left(tmp_path):
    path, file = ncvrs.fit(X, Y), tmp_path / "path"
    file.write_bytes(b"old")
    file.chmod(0o400)  # which the draft copies
    with file.open("rb"), pytest.raises(PermissionError, match="open in some program"):
        path.save(file)
    file.chmod(0o600)
    assert (os.listdir(tmp_path), file.read_bytes()) == (["path"], b"old")


@pytest.mark.parametrize(("system", "quote"), [("darwin", "'"), ("win32", '"')])
def test_advice_is_quoted_for_the_shell(system, quote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read = ncvrs.read_plink
    monkeypatch.setattr(sys, "platform", system)
    with pytest.raises(ValueError, match=f"--vcf {quote}my study.vcf{quote} --make-pgen"):
        read("my study.vcf")


def test_windows_is_not_told_to_install_pgenlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(ImportError, match=r"no wheel for Windows.*--make-bed"):
        pgen.Reader([(Path("set.pgen"), 1)], 1, None)


@pytest.mark.skipif(sys.platform == "win32", reason=".ci/run is a shell script")
@pytest.mark.parametrize(
    ("folder", "verdict"),
    [(None, "1 skipped"), ("shared", "1 error"), ("shared/reference", "1 failed")],
)
def test_ci_skips_absent_real_data_but_not_incomplete_data(folder, verdict, tmp_path):
    clone, tools = tmp_path / "clone", tmp_path / "tools"
    for part in (".ci", "tests/support"):
        shutil.copytree(ROOT / part, clone / part)
    shutil.copy(ROOT / "tests/conftest.py", clone / "tests")
    test = "from support import datasets\ndef test(shared): datasets.load('heart')"
    (clone / "tests/test_real.py").write_text(test)
    if folder:
        (tmp_path / folder).mkdir(parents=True)
    # In this clone `make` runs that one test, and nothing needs installing.
    tools.mkdir()
    for name, command in {
        "make": f"'{sys.executable}' -m pytest",
        "cargo": "",
        "plink2": "",
    }.items():
        (tools / name).write_text(f"#!/bin/sh\n{command}\n")
        (tools / name).chmod(0o700)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NCVRS_")}
    environment["PATH"] = f"{tools}{os.pathsep}{os.environ['PATH']}"
    environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    done = subprocess.run(clone / ".ci/run", env=environment, capture_output=True, text=True)
    assert verdict in done.stdout, done.stdout + done.stderr
    assert (done.returncode == 0) == (folder is None)
