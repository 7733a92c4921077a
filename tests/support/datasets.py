"""Real data and reference results, which are not part of the project.

They are read from `$NCVRS_SHARED`, or else from a folder `shared` beside the checkout.
"""

import json
import os
from pathlib import Path

import numpy as np

SHARED = Path(os.environ.get("NCVRS_SHARED") or Path(__file__).resolve().parents[3] / "shared")


def load(name):
    """X, y, and the options that have a value for each row or column."""
    (stem, _, variant), groups = name.partition("-"), None
    if stem == "lung":
        table = np.loadtxt(SHARED / "data" / "lung.csv", delimiter=",", skiprows=1)
        # The four cell types sum to one, so the last is left out.
        X, y = table[:, :-3], table[:, -2:]
    elif stem in ("prostate", "heart"):
        table = np.loadtxt(SHARED / "data" / f"{stem}.csv", delimiter=",", skiprows=1)
        X, y = table[:, :-1], table[:, -1]
    else:
        with np.load(SHARED / "data" / f"{stem}.npz") as data:
            X, y = data["X"], data["y_low" if variant == "low" else "y"]
            exposure, groups = data.get("exposure"), data.get("group")
    rows = {"sample_weight": 1.0 + np.arange(len(X)) % 3} if variant == "weighted" else {}
    if variant == "exposure":
        rows["offset"] = np.log(exposure)
    if stem in ("birthwt", "veteran"):
        rows["feature_groups"] = groups
    if variant == "untied":
        y[:, 0] += 1e-9 * np.arange(len(y))
    return np.ascontiguousarray(X, dtype=float), y.astype(float), rows


def reference(case):
    return json.loads((SHARED / "reference" / f"{case}.json").read_text())
