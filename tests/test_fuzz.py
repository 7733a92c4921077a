"""A short run of the fuzzer, and proof that it reports each kind of failure."""

import os
import time
import warnings

import ncvrs
import numpy as np
import pytest
from support import plink

from stress import runner
from stress.fuzz import rules
from stress.fuzz.__main__ import main as fuzz


def test_the_readers_withstand_a_short_run(capsys):
    assert fuzz(["--cases", "400", "--seed", "1"]) == 0, capsys.readouterr().out
    assert " 0 refused" not in (tally := capsys.readouterr().out)
    assert " 0 accepted" not in tally


def refuse(message):
    raise ValueError(message)


FAULTS = {
    "KeyError at": lambda: {}["x"],
    "UserWarning at": lambda: warnings.warn("stray", stacklevel=1) or refuse("case.ncvrs is bad"),
    "does not name the file": lambda: refuse("it is bad"),
    "an error says 'object is not'": lambda: refuse("case.ncvrs: 'int' object is not callable"),
    "an abort with exit code 7": lambda: os._exit(7),
    "a hang": lambda: time.sleep(60),
}


def planted(number, seed, folder):
    """Runs in the child."""
    faults = [*FAULTS.values(), lambda: bytes(2**32 if runner.CAPS_MEMORY else 2**62)]
    if number < len(faults):
        return rules.judge(lambda: bool(rules.read(faults[number], "case.ncvrs")))
    return rules.judge(lambda: bool(rules.read(lambda: ncvrs.load(folder / "absent"), "absent")))


@pytest.mark.harness
def test_planted_failures_are_reported_and_the_run_goes_on(capsys):
    assert fuzz(["--cases", "8", "--seconds", "2"], f"{__name__}:planted") == 1
    report = capsys.readouterr().out
    for number, fault in enumerate([*FAULTS, "MemoryError at"]):
        assert f"--first {number} " in report.partition(fault)[2].splitlines()[1]
    assert "8 cases: 1 refused, 0 accepted, 7 failures" in report


@pytest.mark.parametrize("value", ["inf", "NA"])
def test_a_long_column_name_does_not_swamp_a_refusal(value, tmp_path):
    prefix = plink.write(tmp_path / "set", np.ones((1, 1)))
    (tmp_path / "covar").write_text(f"IID {'x' * 5000}\ns0 {value}\n")
    with pytest.raises(ValueError, match=f"in column '{'x' * 40}'"):
        ncvrs.read_plink(prefix, covariates=tmp_path / "covar")
