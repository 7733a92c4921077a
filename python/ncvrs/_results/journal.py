"""A refit's table, with all that a paper needs beside it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.types import Integers
from .._input.terms import Term
from .._views.tables import storable
from .advice import on_family
from .refit_wording import RefitWording

# A reference level's entries. Its other numbers are NaN.
AT_REFERENCE = {"coef": 0.0, "ratio": 1.0}


def for_journal(
    columns: dict[str, Any],
    features: Integers,
    words: RefitWording,
    p_values: dict[Term, float],
    facts: dict[str, Any],
) -> dict[str, Any]:
    """Extends a table that has a row for each of some features, or one for each of its outputs."""
    features = np.repeat(features, len(words.setup.labels.outputs or [0]))
    term_of = {j: term for term in words.terms for j in term.features}
    references = words.references()
    # For each new row: the old row that it follows from, and its name if it is a reference.
    rows: list[tuple[int, str | None]] = []
    for place, j in enumerate(features.tolist()):
        term = term_of[j]
        levels = references.pop(str(term.key), []) if term.kind == "category" else []
        rows += [*((place, f"{term.key}[{level}]") for level in levels), (place, None)]

    places = [place for place, _ in rows]
    is_reference = np.array([name is not None for _, name in rows], bool)
    terms = [term_of[j] for j in features[places].tolist()]
    table: dict[str, Any] = {"term": storable([str(term.title) for term in terms])}
    for name, cells in columns.items():
        if isinstance(cells, np.ndarray):
            table[name] = np.where(is_reference, AT_REFERENCE.get(name, np.nan), cells[places])
        elif name == "feature":
            table[name] = storable([level or str(cells[place]) for place, level in rows])
        elif cells is not None:
            table[name] = [cells[k] if name == "group" or not level else None for k, level in rows]
    table["reference"] = is_reference
    table["term_p_value"] = np.array([p_values.get(term, np.nan) for term in terms])
    meaning = {"estimates": ". ".join([words.meaning(), *on_family(words.setup)])}
    return table | {name: [value] * len(rows) for name, value in (meaning | facts).items()}
