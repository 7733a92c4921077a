"""Kinship from frames and plink2's files, and a mixed model's score on its way to others."""

import gzip
import shutil
import subprocess

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import plink, related

N, P = 120, 600
RNG = np.random.default_rng(0)
CALLS = related.siblings(N, P, RNG)
Y, K = related.trait(CALLS, [0.8], 0.5, RNG), related.kinship(CALLS)
# The rows of the fit, in another order than the files'; and new ones.
TRAIN, TEST = np.split(RNG.permutation(N), [100])
SHORT = {"n_lambdas": 5, "lambda_min_ratio": 0.4}

needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    return plink.write(tmp_path_factory.mktemp("related") / "set", CALLS)


@pytest.fixture(scope="module")
def study(prefix):
    return ncvrs.read_plink(prefix)


def assert_as_array(study, kinship, matrix=K, atol=1e-9):
    """One matrix of all samples serves both the fit and new rows."""
    found = ncvrs.fit(study[TRAIN], Y[TRAIN], kinship=kinship, heritability=0.5, **SHORT)
    part = matrix[np.ix_(TRAIN, TRAIN)]
    plain = ncvrs.fit(CALLS[TRAIN], Y[TRAIN], kinship=part, heritability=0.5, **SHORT)
    expected = plain.predict(CALLS[TEST], kinship=matrix[np.ix_(TEST, TRAIN)])
    assert_allclose(found.predict(study[TEST], kinship=kinship), expected, atol=atol)
    return found


def test_a_frame_is_matched_by_id(study, tmp_path):
    ids, order = np.array(study.sample_ids), RNG.permutation(N)
    frame = pd.DataFrame(K, ids, ids)
    both = pd.MultiIndex.from_frame(study.samples[["FID", "IID"]])
    for kinship in (
        frame,
        frame.iloc[order],
        pd.DataFrame(K, both, both),
        frame.iloc[:, order].rename_axis("IID").reset_index(),
        pl.DataFrame(K, schema=ids.tolist()),
    ):
        path = assert_as_array(study, kinship)
    path.save(tmp_path / "path")
    again = ncvrs.load(tmp_path / "path").predict(study[TEST], kinship=frame.iloc[TEST, order])
    assert_allclose(again, path.predict(study[TEST], kinship=frame))
    table = pd.DataFrame(CALLS, ids).iloc[TRAIN]
    assert_allclose(
        ncvrs.fit(table, Y[TRAIN], kinship=frame, heritability=0.5, **SHORT).coef,
        path.coef,
        atol=1e-9,
    )
    with pytest.raises(ValueError, match="kinship is of other samples: it lacks 2 IDs"):
        ncvrs.fit(study, Y, kinship=frame.iloc[2:, 2:])


@needs_plink2
@pytest.mark.parametrize(
    "shape", ["triangle", "square", "square0", "bin", "triangle bin4", "square0 bin4"]
)
def test_the_files_of_make_rel(study, prefix, shape, tmp_path):
    command = ["plink2", "--bfile", prefix, "--make-rel", *shape.split(), "--out", tmp_path / "k"]
    subprocess.run(command, check=True, capture_output=True)
    # plink2 scales a variant by its frequency.
    mean = CALLS.mean(axis=0)
    Z = (CALLS - mean) / np.sqrt(mean * (1 - mean / 2))
    for name in ("k", "k.rel.id", "k.rel.bin" if "bin" in shape else "k.rel"):
        assert_as_array(study, tmp_path / name, Z @ Z.T / P, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "has 119 rows"),
        (lambda lines: [lines[0], "0.5\n", *lines[2:]], "1 values in line 2"),
        (lambda lines: ["one\n", *lines[1:]], "line 1: could not convert"),
    ],
)
def test_a_damaged_file_is_refused_by_name(study, change, message, tmp_path):
    lines = ["\t".join(map(str, row[: k + 1])) + "\n" for k, row in enumerate(K.tolist())]
    (tmp_path / "k.rel.id").write_text("\n".join(study.sample_ids))
    (tmp_path / "k.rel").write_text("".join(lines))
    assert_as_array(study, tmp_path / "k")
    (tmp_path / "k.rel").write_text("".join(change(lines)))
    with pytest.raises(ValueError, match=message):
        ncvrs.fit(study, Y, kinship=tmp_path / "k")
    with pytest.raises(FileNotFoundError, match='kinship must be "auto"'):
        ncvrs.fit(study, Y, kinship="Auto ")


@pytest.fixture(scope="module")
def model(study):
    return ncvrs.fit(study[TRAIN], Y[TRAIN], kinship="auto", heritability=0.5, **SHORT)[2]


def test_a_score_has_the_blup(study, model):
    scores = model.polygenic_score(study[TEST])
    assert_allclose(np.diff(scores), np.diff(model.predict(study[TEST])), atol=1e-10)
    assert len(model.match_variants(study)) == P > len(model.support) > 0
    with pytest.warns(UserWarning, match="leaves out the random effect"):
        ncvrs.fit(study, Y, kinship=K, **SHORT)[2].polygenic_score(study)


@pytest.mark.parametrize("name", ["height.txt", "height.txt.gz"])
def test_the_catalogs_file_gives_the_score(study, model, name, tmp_path):
    model.write_weights(tmp_path / name, "pgs_catalog", genome_build="GRCh38", trait="Body height")
    with (gzip.open if name.endswith(".gz") else open)(tmp_path / name, "rt") as file:
        header = dict(line[1:-1].split("=") for line in file if "=" in line)
    assert header["genome_build"] == "GRCh38"
    assert (header["pgs_id"], header["variants_number"]) == ("height", str(P))
    table = pd.read_table(tmp_path / name, comment="#")
    assert [*table.effect_allele] == [*study.variants.counted_allele]
    assert [*table.chr_position] == [*study.variants.position]
    assert_allclose(CALLS @ table.effect_weight, model.polygenic_score(study))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "vcf"}, "format must be one of"),
        ({"genome_build": "GRCh38"}, "genome_build is for format="),
        ({"format": "pgs_catalog", "genome_build": "38"}, "genome_build must be one of"),
        ({"format": "pgs_catalog", "trait": "a\nb"}, "trait must be one line"),
    ],
)
def test_bad_options_of_a_weights_file(model, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        model.write_weights(tmp_path / "weights", **options)


def test_a_fit_says_when_its_samples_are_related(study, tmp_path):
    assert 'kinship="auto"' in ncvrs.select(study, Y, **SHORT).summary()
    assert 'kinship="auto"' not in ncvrs.fit(study, Y, kinship="auto", **SHORT).summary()
    rng = np.random.default_rng(1)
    for k, calls in enumerate(
        [related.siblings(N, P, rng, 1), np.repeat(related.siblings(N, 30, rng, 1), 20, axis=1)]
    ):
        unrelated = ncvrs.read_plink(plink.write(tmp_path / f"set{k}", calls))
        assert "kinship" not in ncvrs.fit(unrelated, Y, **SHORT).summary()
