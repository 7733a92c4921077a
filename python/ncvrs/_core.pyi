from collections.abc import Callable
from typing import Any, TypeAlias

from ._input.arrays import Floats, Integers
from ._input.data import Data
from ._input.options import Options
from ._input.plink import Bed
from ._input.storage import Matrix

__version__: str
Report: TypeAlias = Callable[[float | None], None] | None

def instruction_set() -> str: ...
def families() -> list[str]: ...
def fit(data: Data, options: Options, report: Report) -> dict[str, Any]: ...
def cross_validate(
    data: Data, options: Options, cv: dict[str, Any], report: Report
) -> dict[str, Any]: ...
def predict(
    models: dict[str, Any], x: Matrix, offset: Floats | None, family: str | None, report: Report
) -> Floats: ...
def penalty(
    name: str, gamma: float | None, function: str, x: Floats, lambdas: Floats
) -> Floats: ...
def scan(x: Matrix, origin: Floats, vectors: Floats, n_linear: int) -> Floats: ...
def genotype_means(
    bed: Bed, weight: list[float] | None, threads: int | None, report: Report
) -> Floats: ...
def certify(models: dict[str, Any], data: Data, options: Options, report: Report) -> None: ...
def local_convexity(
    models: dict[str, Any], data: Data, options: Options, report: Report
) -> tuple[Floats, float]: ...
def convex_gamma(x: Matrix, name: str, weight: Floats | None, report: Report) -> float: ...
def select_gamma(
    data: Data,
    options: Options,
    cv: dict[str, Any],
    gammas: list[float] | None,
    criterion: str,
    report: Report,
) -> dict[str, Any]: ...
def mfdr(
    models: dict[str, Any],
    data: Data,
    options: Options,
    permutations: tuple[int, int] | None,
    report: Report,
) -> tuple[Integers, Floats, Floats]: ...
def local_fdr(
    models: dict[str, Any], data: Data, options: Options, report: Report
) -> list[Floats]: ...
def intervals(
    models: dict[str, Any], data: Data, options: Options, level: float, report: Report
) -> list[Floats]: ...
def stability_selection(
    data: Data, options: Options, request: dict[str, Any], report: Report
) -> tuple[Floats, Integers, int, float]: ...
def concordance(data: Data, link: Floats, report: Report) -> float | None: ...

class Model:
    def __init__(self, models: dict[str, Any], options: Options, baseline: object) -> None: ...
    def residuals(self, data: Data, kind: str, report: Report) -> Floats: ...
    def curves(
        self,
        x: Matrix,
        strata: list[int] | None,
        offset: Floats | None,
        times: Floats,
        is_hazard: bool,
        report: Report,
    ) -> Floats: ...
    def medians(
        self, x: Matrix, strata: list[int] | None, offset: Floats | None, report: Report
    ) -> Floats: ...
