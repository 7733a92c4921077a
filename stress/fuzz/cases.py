"""From a case's number to its files and its outcome."""

from __future__ import annotations

import logging
from pathlib import Path
from random import Random

import ncvrs

from . import archives, genotypes, originals, relationships, results, rules, sets, studies
from .rules import Outcome

# Each study would report the samples that it leaves out.
logging.getLogger("ncvrs").setLevel(logging.ERROR)


def run_case(number: int, seed: int, folder: Path) -> Outcome:
    cases = _saved, studies.run, _saved, _plink, relationships.run
    rng, case = Random(f"{seed}/{number}"), cases[number % len(cases)]
    return rules.judge(lambda: case(rng, folder))


def _saved(rng: Random, folder: Path) -> bool:
    original, file = rng.choice(originals.all_in(folder)), folder / "case.ncvrs"
    file.write_bytes(archives.damaged(rng, original.content))
    if (result := rules.read(lambda: ncvrs.load(file), file.name)) is None:
        return False
    results.use(rng, result, original, folder)
    return True


def _plink(rng: Random, folder: Path) -> bool:
    study, prefix = sets.damaged(rng), folder / "case"
    study.write(prefix)
    if (X := rules.read(lambda: ncvrs.read_plink(prefix), f"{prefix.name}.")) is None:
        return False
    genotypes.use(rng, X, study, prefix)
    return True
