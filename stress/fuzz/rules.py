"""What a user may see of a bad file."""

from __future__ import annotations

import re
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import ncvrs

Found = TypeVar("Found")
PACKAGE = Path(ncvrs.__file__).parent
LONGEST_MESSAGE = 1000
# How Python and NumPy speak of a slip in the code, as opposed to a fault in the file.
RAW = re.compile(
    "object (is not|has no|cannot be|of type|at 0x)|to unpack|cannot unpack|unhashable"
    "|indices must|index out of range|truth value|recursion|not iterable|broadcast|reshape"
    r"|zip\(\)|to convert|codec can't|set_int_max|: $"
)
# The warnings that the use of a sound result can draw.
ADVICE = re.compile(
    "picked the overfitted end|no training row had|(negative|for a) position|taken as counts"
    "|cross-validated with groups|The refit leaves out|go by their place and alleles"
    "|The unpenalised feature|[Xy] holds .* far from all other|These data are a table"
    "|The model has no variant|has no row for|is taken as missing|holds the outcome|has no call for"
    "|X lacks|indels? the other way round|leaves out the random effect"
)


@dataclass(frozen=True)
class Outcome:
    verdict: Literal["refused", "accepted", "failed"]
    # Failures with the same fault are shown once.
    fault: str = ""
    detail: str = ""


class Broken(Exception):
    """A rule that no exception of the package itself shows to be broken."""


def require(holds: Any, rule: str, detail: Any = "") -> None:
    if not holds:
        raise Broken(rule, str(detail)[:300])


def read(reader: Callable[[], Found], *names: str) -> Found | None:
    """None if the file is refused as it should be. A MemoryError is a failure here."""
    try:
        return reader()
    except (ValueError, FileNotFoundError) as error:
        message = str(error)
        require(any(name in message for name in names), "a refusal does not name the file", message)
        require(len(message) <= LONGEST_MESSAGE, "a refusal is too long", message)
        require(message.isprintable(), "a refusal is not printable", message)
        _require_clear(error)
        return None


def attempt(use: Callable[..., Found], *arguments: Any, **options: Any) -> Found | None:
    """Uses something that was accepted. None if that is clearly refused."""
    try:
        return use(*arguments, **options)
    except MemoryError:
        return None
    except TypeError as error:
        # A sound file may describe a model without categories, which the original X then misfits.
        if not re.fullmatch("X column 'site' holds .*, which is no number", str(error)):
            raise
        return None
    except ValueError as error:
        if PACKAGE not in Path(traceback.extract_tb(error.__traceback__)[-1].filename).parents:
            raise
        _require_clear(error)
        return None


def judge(case: Callable[[], bool]) -> Outcome:
    """Runs a case, which says whether its file was accepted."""
    # Warnings are recorded, since a reader would turn one that was raised into a refusal.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            is_accepted = case()
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic is no Exception
            return Outcome(
                "failed", _fault(error), "".join(traceback.format_exception(error, limit=-6))
            )
    for warning in caught:
        is_advice = ADVICE.search(str(warning.message))
        if warning.category is not ncvrs.ConvergenceWarning and not is_advice:
            fault = f"{warning.category.__name__} at {Path(warning.filename).name}:{warning.lineno}"
            return Outcome("failed", fault, f"{str(warning.message)[:300]!r}\n")
    return Outcome("accepted" if is_accepted else "refused")


def _require_clear(error: Exception) -> None:
    if raw := RAW.search(str(error)):
        raise Broken(f"an error says {raw[0]!r}") from error


def _fault(error: BaseException) -> str:
    if isinstance(error, Broken):
        return str(error.args[0])
    frames = traceback.extract_tb(error.__traceback__)
    last = ([frame for frame in frames if PACKAGE in Path(frame.filename).parents] or frames)[-1]
    return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
