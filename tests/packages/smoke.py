"""What an installed package must do with only its required dependencies. Run it outside pytest."""

import importlib.util
import tempfile
from pathlib import Path

import ncvrs
import numpy as np

assert "site-packages" in ncvrs.__file__, ncvrs.__file__
assert (Path(ncvrs.__file__).parent / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["matplotlib", "pandas", "scipy", "sklearn"]))

rng = np.random.default_rng(0)
X = rng.standard_normal((300, 2000))
y = X[:, 3] - X[:, 7] + rng.logistic(size=300) / 4 > 0
cv = ncvrs.cross_validate(X, y, family="binomial")
assert {3, 7} <= {*cv.one_se.selected}
assert cv.path.violation.max() <= 1e-5
with tempfile.TemporaryDirectory() as folder:
    cv.save(Path(folder, "cv.ncvrs"))
    assert np.mean(ncvrs.load(Path(folder, "cv.ncvrs")).predict(X, "class") == y) > 0.8
print(f"ncvrs {ncvrs.__version__} with NumPy {np.__version__}: {cv!r}")
