"""formulaic's model matrices, which know the terms that their columns came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._base.types import Names
from .columns import as_table, is_model_matrix, is_pandas, unwrapped

INTERCEPT = "1"


@dataclass(frozen=True)
class FormulaTerm:
    name: str
    # As that of a `Term`. Several columns of one numeric factor are a basis, and so a curve.
    kind: str
    # Its features.
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class Formula:
    """A model matrix without its intercept."""

    table: Any
    names: Names
    terms: tuple[FormulaTerm, ...]


def as_formula(X: Any) -> Formula | None:
    """None for anything but a model matrix."""
    if type(X).__name__ == "ModelMatrices":
        raise TypeError("X has both sides of a formula; pass its rhs as X, and its lhs as y")
    if not is_model_matrix(X):
        return None
    spec = X.model_spec
    columns: list[int] = []
    terms = []
    for term, places in spec.term_indices.items():
        if str(term) != INTERCEPT and places:
            span = len(columns), len(columns) + len(places)
            terms.append(FormulaTerm(str(term), _kind(term, len(places), spec), *span))
            columns += places
    table = unwrapped(X)
    if is_pandas(table):
        table = table.iloc[:, columns]
    elif (frame := as_table(table, "X")) is not None:
        table = frame[:, columns].to_native()
    else:
        table = table[:, columns]
    return Formula(table, tuple(spec.column_names[j] for j in columns), tuple(terms))


def _kind(term: Any, width: int, spec: Any) -> str:
    if len(term.factors) > 1:
        return "interaction"
    kind, _ = spec.encoder_state.get(term.factors[0].expr, (None, None))
    if getattr(kind, "value", None) == "categorical":
        return "category"
    return "curved" if width > 1 else "linear"
