"""The files of ``plink2 --make-rel``, damaged."""

from __future__ import annotations

from pathlib import Path
from random import Random

import ncvrs
import numpy as np
from support import saved

from . import raw, rules

WORDS = (b"\t", b"\n", b"\r\n", b"nan", b"-", b"1e400", b"#FID", b"IID", b"s1", b"\0", b"\xff")


def run(rng: Random, folder: Path) -> bool:
    is_square, is_text = rng.random() < 0.5, rng.random() < 0.5
    rows = [row if is_square else row[: k + 1] for k, row in enumerate(saved.TWINS)]
    if is_text:
        values = "".join("\t".join(map(str, row)) + "\n" for row in rows).encode()
    else:
        values = np.concatenate(rows).astype(rng.choice(("<f4", "<f8"))).tobytes()
    file = folder / ("case.rel" if is_text else "case.rel.bin")
    contents = {
        file: values,
        folder / "case.rel.id": "".join(["#IID\n", *(f"s{i}\n" for i in saved.ROWS)]).encode(),
    }
    victim = rng.choice([*contents])
    for path, content in contents.items():
        path.write_bytes(raw.damaged(rng, content, WORDS) if path == victim else content)

    X = saved.genotypes(folder)
    path = rules.read(
        lambda: ncvrs.fit(X, saved.SIGNAL, kinship=file, n_lambdas=3), "case.rel", "kinship"
    )
    if path is None:
        return False
    predictions = rules.attempt(path.predict, X, kinship=file)
    rules.require(np.isfinite(predictions).all(), "a kinship gives predictions that are no numbers")
    return True
