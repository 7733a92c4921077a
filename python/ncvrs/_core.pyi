from typing import Any

from ._arrays import Floats, Matrix
from ._data import Data
from ._options import Options

__all__ = ["__version__", "cross_validate", "fit", "predict"]
__version__: str

def fit(data: Data, options: Options) -> dict[str, Any]: ...
def cross_validate(data: Data, options: Options, cv: dict[str, Any]) -> dict[str, Any]: ...
def predict(
    models: dict[str, Any], x: Matrix, offset: Floats | None, family: str | None
) -> Floats: ...
