"""The documentation, the examples and the benchmarks run, on every instruction set."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import ncvrs
import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")} | environment
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("function", [ncvrs.fit, ncvrs.cross_validate])
def test_docstring_examples(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed


def test_the_readme_example():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert "lambda_min" in run("-c", code)


def test_the_demo():
    errors = re.search(r"(\d+) errors? in (\d+) held-out", run("examples/demo.py"))
    assert int(errors[1]) < 0.1 * int(errors[2])


def test_the_leukemia_example(shared):
    output = run("examples/leukemia.py", shared / "data" / "golub.npz")
    assert "X95735_at" in output
    assert re.search(r"\d+ errors? in 34", output)


def test_the_race():
    output = run("benches/race.py", "linear-paper", "--repeats", "1")
    assert re.search(r"\| linear-paper \| [\d.]+ \| \de-\d+ \| 100 \|", output)


@pytest.mark.parametrize("instructions", ["scalar", "avx2"])
def test_narrower_instruction_sets(instructions):
    tests = [f"tests/test_properties.py::test_every_path_is_certified[{k}]" for k in range(40)]
    assert "40 passed" in run("-m", "pytest", "-q", *tests, NCVRS_SIMD=instructions)
