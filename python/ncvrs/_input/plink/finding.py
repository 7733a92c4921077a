"""From a name, a list or a pattern to the paths of PLINK sets."""

from __future__ import annotations

import glob
import os
import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

ENDINGS = {".bed": (".bed", ".bim", ".fam"), ".pgen": (".pgen", ".pvar", ".psam")}
# How plink2 reads each kind of file that we do not.
CONVERSIONS = {
    ".bgen": "--bgen {file} ref-first --sample {stem}.sample",
    ".vcf": "--vcf {file}",
    ".vcf.gz": "--vcf {file}",
    ".vcf.bgz": "--vcf {file}",
    ".bcf": "--bcf {file}",
    ".ped": "--pedmap {stem}",
    ".pvar.zst": "--pfile {stem} vzs",
    ".bim.zst": "--bfile {stem} vzs",
}
COMPRESSED = (".gz", ".zst")


class Paths(NamedTuple):
    genotypes: Path
    variants: Path
    samples: Path


def find_sets(prefix: Any, fam: Any) -> list[Paths]:
    given = prefix if isinstance(prefix, list | tuple) and prefix else [prefix]
    names = given if fam is None else [*given, fam]
    for name in names:
        if not isinstance(name, str | os.PathLike):
            wanted = "prefix must be a path, or a list of them"
            raise TypeError(f"{'fam must be a path' if name is fam else wanted}, not {name!r}")
    apart = None if fam is None else Path(fam).expanduser().absolute()
    found = [_complete(file, apart) for name in given for file in _expand(Path(name).expanduser())]
    for k, paths in enumerate(found):
        if paths.genotypes.suffix != found[0].genotypes.suffix:
            raise ValueError(f"{found[0].genotypes} and {paths.genotypes} must be of one format")
        if paths in found[:k]:
            raise ValueError(f"prefix names {paths.genotypes} more than once")
    return found


def _expand(name: Path) -> list[Path]:
    """The genotype files that it stands for. One that is absent is named as it should have been."""
    formats = [suffix for suffix, endings in ENDINGS.items() if name.suffix in endings]
    choices = [f"{name}{suffix}" for suffix in ENDINGS]
    choices += [str(name.with_suffix(suffix)) for suffix in formats]
    for choice in choices:
        if os.path.isfile(choice):
            return [Path(choice).absolute()]
    for choice in choices[::-1] if formats else choices:
        if matches := sorted(glob.glob(choice)):
            return [Path(match).absolute() for match in matches]
    for other in [str(name), *sorted(glob.glob(f"{name}.*") + glob.glob(str(name)))]:
        _refuse_other_format(other)
    if glob.has_magic(str(name)):
        raise FileNotFoundError(f"no .bed or .pgen file matches the pattern {name}")
    return [Path(choices[-1 if formats else 0]).absolute()]


def _quoted(file: str) -> str:
    """For the user's shell. The command prompt of Windows takes a single quote for a letter."""
    quoted = shlex.quote(file)
    return f'"{file}"' if sys.platform == "win32" and quoted != file else quoted


def _refuse_other_format(file: str) -> None:
    for ending, option in CONVERSIONS.items():
        if file.lower().endswith(ending):
            stem = _quoted(file[: -len(ending)])
            reading = option.format(file=_quoted(file), stem=stem)
            out = f"{stem}_plain" if "zst" in ending else stem
            dosages = ""
            if "cf" in ending:
                dosages = "; add dosage=DS after the file's name to keep dosages"
            raise ValueError(
                f"{file} is not a .bed or .pgen set that can be read as it is; convert it with "
                f"plink2 {reading} --make-pgen --out {out}{dosages}"
            )
    path = Path(file)
    is_of_set = any(Path(path.stem).suffix in endings for endings in ENDINGS.values())
    if is_of_set and path.suffix in COMPRESSED:
        command = f"plink2 --zst-decompress {_quoted(file)} {_quoted(file[:-4])}"
        command = command if path.suffix == ".zst" else f"gunzip {_quoted(file)}"
        raise ValueError(f"{file} is compressed, which plink2 cannot read either; run {command}")


def _complete(genotypes: Path, fam: Path | None) -> Paths:
    endings = ENDINGS[genotypes.suffix]
    paths = []
    for ending, older in zip(endings, ENDINGS[".bed"], strict=True):
        # A .pgen file may come with the older text files.
        choices = [genotypes.with_suffix(suffix) for suffix in (ending, older)]
        choices = [fam] if fam and older == ".fam" else choices
        if not (present := [path for path in choices if path.is_file()]):
            for packed in COMPRESSED:
                if os.path.isfile(f"{choices[0]}{packed}"):
                    _refuse_other_format(f"{choices[0]}{packed}")
            parts = "a {}, a {} and a {}".format(*endings)
            advice = ""
            if older == ".fam" and not fam:
                advice = "; fam= names a sample file that is kept apart"
            raise FileNotFoundError(f"{choices[0]} is missing; a PLINK set has {parts}{advice}")
        paths.append(present[0])
    return Paths(*paths)
