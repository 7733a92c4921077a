"""The penalties on arrays, against their closed forms."""

import numpy as np
import pytest
from ncvrs.penalties import MCP, SCAD, Lasso
from numpy.testing import assert_allclose
from support import certify

CASES = [(MCP(), "mcp", 3), (MCP(1.2), "mcp", 1.2), (SCAD(), "scad", 3.7), (Lasso(), "lasso", None)]


@pytest.mark.parametrize(("penalty", "name", "gamma"), CASES)
def test_closed_forms(penalty, name, gamma):
    beta, lam = np.linspace(-6, 6, 2401), np.array([[0], [0.4], [1.5]])
    value = certify.penalty_value(np.abs(beta), lam, gamma, name)
    assert_allclose(penalty.value(beta, lam), value, atol=1e-12)
    slope = certify.penalty_slope(np.abs(beta), lam, gamma, name)
    assert_allclose(penalty.derivative(beta, lam), slope, atol=1e-12)
    for z in (-5.2, -2.1, 0.3, 1.7, 3.3):
        best = beta[np.argmin((beta - z) ** 2 / 2 + value, axis=1)]
        assert_allclose(penalty.threshold(z, lam[:, 0]), best, atol=0.005)


def test_shapes_follow_the_arguments():
    assert isinstance(MCP().value(1, 1), float)
    assert SCAD().threshold(np.zeros((2, 0, 3)), 1).shape == (2, 0, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MCP(1), "gamma must be finite and above 1"),
        (lambda: SCAD(None), "gamma must be a number"),
        (lambda: MCP().value([1, np.nan], 1), "beta must be finite"),
        (lambda: Lasso().threshold(1, -1), "must be finite and at least 0, not -1"),
        (lambda: MCP().derivative([1, 2], [1, 2, 3]), r"shape \(2,\) and lam has shape \(3,\)"),
        (lambda: MCP().value(["a"], 1), "beta must hold real numbers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
