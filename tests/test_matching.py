"""Finding a model's variants in another cohort, and what plink2 makes of its weights."""

import re
import shlex
import shutil
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import plink

N = 200
G, H = np.random.default_rng(0).binomial(2, 0.3, (2, N, 6)).astype(float)
NONE = np.full(N, np.nan)
needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(name, variants, counts):
    """Each variant is "chromosome ID position counted other"."""
    fields = zip(*(variant.split() for variant in variants), strict=True)
    keys = "chromosome", "sid", "bp_position", "allele_1", "allele_2"
    properties = dict(zip(keys, fields, strict=True))
    properties["bp_position"] = [*map(int, properties["bp_position"])]
    counts = np.column_stack(counts)[:, : len(variants)]
    return ncvrs.read_plink(plink.write(name, counts, sex=[1] * N, **properties))


def model_of(*variants, weights=None):
    """With these weights, or else 1, 2 and so on."""
    weights = np.arange(1.0, len(variants) + 1) if weights is None else np.array(weights)
    X, y = study("a", variants, G.T), G[:, : len(variants)] @ weights
    factors = np.where(weights == 0, np.inf, 1)
    return ncvrs.fit(X, y, penalty="lasso", lambdas=0, tol=1e-10, penalty_factor=factors)[-1]


MOSTLY_MISSING = np.where(np.arange(N) % 10 < 8, np.nan, H[:, 2])
OFTEN_MISSING = np.where(np.arange(N) % 10 < 3, np.nan, H[:, 2])


@pytest.mark.parametrize(
    ("fitted", "right", "decoys"),
    [
        ("TG T", "1 ins 100 TG T", {"1 del 100 T TG": H[:, 1]}),
        ("TG T", "1 rs1 100 TG T", {"1 rs1 100 T TG": H[:, 1], "1 rs1 100 TGG T": H[:, 2]}),
        ("A G", "1 p 100 A G", {"1 rs1 100 0 G": 0 * G[:, 0], "1 q 100 T C": H[:, 1]}),
        ("A G", "1 p 100 T C", {"1 rs1 100 A G": NONE, "1 q 100 0 0": NONE}),
        ("A G", "1 p 100 A G", {"1 rs1 100 A G": MOSTLY_MISSING, "1 q 100 A G": OFTEN_MISSING}),
        ("A G", "1 rs1 100 A G", {"1 rs1 100 A G": OFTEN_MISSING, "1 q 100 A C": H[:, 1]}),
        ("A G", "1 rs1 555 A G", {"1 p 100 A G": H[:, 1], "2 q 100 A G": H[:, 2]}),
    ],
)
def test_the_best_row_wins_in_any_order(fitted, right, decoys):
    model = model_of(f"1 rs1 100 {fitted}")
    for rows in permutations([(right, H[:, 0]), *decoys.items()]):
        assert_allclose(model.polygenic_score(study("b", *zip(*rows, strict=True))), H[:, 0])


def test_a_mirrored_indel_is_never_taken_in_silence():
    model = model_of("1 rs1 100 TG T")
    for use in (model.polygenic_score, model.predict):
        with pytest.warns(UserWarning, match="1 indel the other way round: 'rs1'"):
            assert_allclose(use(study("b", ["1 rs1 100 T TG"], H.T)), 2 - H[:, 0], atol=1e-8)
    both = study("b", ["1 rs1 100 T TG", "1 rs2 100 TG T"], H.T)
    with pytest.warns(UserWarning, match="IDs and alleles point to different ones"):
        assert_allclose(model.polygenic_score(both), H[:, 1])
    with pytest.warns(UserWarning, match="the other way round"):
        assert_allclose(model.polygenic_score(both, "id"), 2 - H[:, 0])
    coded = model_of("1 rs1 100 I D")
    assert_allclose(coded.polygenic_score(study("b", ["1 rs1 100 D I"], H.T)), 2 - H[:, 0])


def test_an_indel_that_is_known_to_be_the_opposite_one_is_absent():
    model = model_of("1 ins 100 TG T", "1 del 100 T TG", weights=[1, 0])
    model.save("compact", compact=True)
    cohort = study("b", ["1 other 100 T TG"], H.T)
    for scorer in (model, ncvrs.load("compact")):
        with pytest.warns(UserWarning, match="only the opposite indel: 1"):
            assert_allclose(scorer.polygenic_score(cohort, min_overlap=0), G[:, 0].mean())
    failed = study("b", ["1 rs1 100 TG T", "1 del 100 T TG"], [NONE, H[:, 0]])
    with pytest.raises(ValueError, match=r"only 0 of .*\(no call: 1\)"):
        model_of("1 rs1 100 TG T").polygenic_score(failed)


def test_two_probes_of_one_variant_keep_their_own_weights():
    probes = "1 . 100 A G", "1 . 100 A G"
    cohort = study("b", ["1 new 50 A G", *probes], H.T)
    assert_allclose(model_of(*probes).polygenic_score(cohort), H[:, 1:3] @ [1, 2], atol=1e-8)


def test_a_placeholder_is_no_id():
    cohort = study("b", ["1 NA 200 A G", "1 NA 300 A G"], H.T)
    with pytest.raises(ValueError, match="not found: 1"):
        model_of("1 NA 100 A G").polygenic_score(cohort)


def test_a_variant_with_no_call_is_absent():
    variants = [f"1 rs{j} {100 + j} A G" for j in range(4)]
    model, cohort = model_of(*variants), study("b", variants, [NONE, *H.T[1:]])
    expected = G[:, 0].mean() + H[:, 1:4] @ [2, 3, 4]
    with pytest.warns(UserWarning, match=r"lacks 1 of the model's 4 variants: 'rs0' \(no call"):
        assert_allclose(model.polygenic_score(cohort), expected)
    with pytest.warns(UserWarning, match="no call for 1 variant of the model: 'rs0'"):
        assert_allclose(model.predict(cohort), expected)
    # One sample's missing call is no fault of the probe.
    one = study("c", variants, [MOSTLY_MISSING, *H.T[1:]])[0]
    assert_allclose(model.polygenic_score(one), expected[:1])


@pytest.mark.parametrize("fitted", ["X", "chrX", "23", "XY", "25", "PAR1"])
def test_the_pseudoautosomal_codes_are_one_place(fitted):
    model = model_of(f"{fitted} rs1 200000 A G")
    for code in ("X", "23", "XY", "25", "PAR1", "chrPAR2"):
        assert_allclose(model.polygenic_score(study("b", [f"{code} v 200000 A G"], H.T)), H[:, 0])


def test_an_animals_autosomes_are_not_sex_chromosomes():
    model = model_of("23 a 100 A G", "24 b 100 A G", "29 c 100 A G", weights=[1, 2, 0])
    model.save("compact", compact=True)
    for scorer in (model, ncvrs.load("compact")):
        cohort = study("b", ["25 v 100 A G", "24 w 100 A G"], H.T)
        assert scorer.match_variants(cohort).used.tolist() == [False, True]
        scorer.write_weights("weights")
        assert_allclose(pd.read_table("weights").WEIGHT, [1, 2])


def test_a_variant_with_several_alleles_blocks_only_a_fit():
    model = model_of("1 rs0 100 A G", "1 rs1 200 A G", weights=[1, 0])
    plink.write_pgen("b", H)
    Path("b.pvar").write_text(Path("b.pvar").read_text().replace("rs1\tG\tA", "rs1\tG\tA,C"))
    cohort = ncvrs.read_plink("b")
    assert_allclose(model.polygenic_score(cohort), H[:, 0])
    assert_allclose(model.predict(cohort), H[:, 0], atol=1e-8)
    with pytest.raises(ValueError, match=r"more than two alleles: 'rs1'.*plink2"):
        ncvrs.fit(cohort, H[:, 0])
    with pytest.raises(ValueError, match="more than two alleles: 1"):
        model_of("1 rs1 200 A G").polygenic_score(cohort)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_match_variants_shows_every_decision(library):
    alleles = "A G", "A G", "A G", "A T", "A G", "A G"
    model = model_of(*(f"1 rs{j} {100 + j} {pair}" for j, pair in enumerate(alleles)))
    there = "1 rs0 100 G A", "1 v1 101 T C", "1 rs2 102 A C", "1 rs3 103 T A", "1 rs4 104 A G"
    cohort = study("b", there, [2 - H[:, 0], *H.T[1:4], NONE])
    table = model.match_variants(cohort, library=library)
    if library == "polars":
        table = pd.DataFrame(table.to_dict(as_series=False))
    assert table.variant.tolist() == [f"rs{j}" for j in range(6)]
    assert table.used.tolist() == [True, True, False, True, False, False]
    assert table.match[:5].tolist() == ["rs0", "v1", "rs2", "rs3", "rs4"]
    assert table.found_by[:2].tolist() == ["id", "position"]
    assert table[["swapped", "flipped"]][:4].to_numpy(int).tolist() == [
        [1, 0],
        [0, 1],
        [0, 0],
        [0, 1],
    ]
    assert table.note[[0, 2, 4, 5]].tolist() == ["", "other alleles", "no call", "not found"]
    assert_allclose(table.frequency, G.mean(axis=0) / 2)
    assert_allclose(table.match_frequency[table.used], H[:, [0, 1, 3]].mean(axis=0) / 2)


def plink2_sums(*options):
    score = "--bfile a --score weights 1 2 3 header cols=scoresums --memory 640"
    subprocess.run(["plink2", *score.split(), *options], check=True, capture_output=True)
    return pd.read_table("plink2.sscore").SCORE1_SUM


@needs_plink2
@pytest.mark.parametrize("codes", [("Y", "MT"), ("24", "26"), ("chrY", "chrM")])
def test_plink2_gives_the_same_score_on_every_chromosome(codes):
    variants = [f"{code} rs{j} 100 A G" for j, code in enumerate(("1", "X", *codes))]
    model = model_of(*variants)
    model.write_weights("weights")
    assert_allclose(plink2_sums(), model.polygenic_score(ncvrs.read_plink("a")), atol=1e-4)


LONG = "A" * 30


@needs_plink2
@pytest.mark.parametrize(
    "variants",
    [
        ["chr1 . 100 A G", "23 . 100 A G", "chrM . 100 A G"],
        ["1 rs1 100 A G", "1 . 200 C T", f"1 . 300 {LONG} A"],
        ["1 rs1 100 A G", "1 rs2 200 C T", "1 rs2 200 G T", "1 . 300 A G"],
    ],
)
def test_the_advice_on_ids_works_in_plink2(variants):
    unused = f"{variants[-1].split()[0]} . 900 {LONG}AAA A"
    model = model_of(*variants, unused, weights=[*range(1, len(variants) + 1), 0])
    with pytest.warns(UserWarning, match="go by their place") as caught:
        model.write_weights("weights")
    options = shlex.split(re.search("Give plink2 (.*) as well", str(caught[0].message))[1])
    assert_allclose(plink2_sums(*options), model.polygenic_score(ncvrs.read_plink("a")), atol=1e-4)


@needs_plink2
def test_plink2_takes_the_weights_of_a_variant_that_was_typed_twice():
    with pytest.warns(UserWarning, match="typed twice") as caught:
        model_of("1 rs1 100 A G", "1 rs1 100 A G").write_weights("weights")
    options = shlex.split(re.search("Give plink2 (.*) as well", str(caught[0].message))[1])
    assert_allclose(plink2_sums(*options), 3 * G[:, 0], atol=1e-4)


def test_ids_that_the_file_spells_by_place_are_kept_without_a_word():
    model_of("1 1:100:G:A 100 A G", "chr1 chr1:200:A:G 200 A G").save("model")
    ncvrs.load("model").write_weights("weights")
    assert pd.read_table("weights").ID.tolist() == ["1:100:G:A", "chr1:200:A:G"]


def test_a_score_with_no_variant_says_so():
    X = study("a", ["1 rs1 100 A G"], G.T)
    model = ncvrs.fit(X, G[:, 0])[0]
    with pytest.warns(UserWarning, match="no variant, so every score is 0"):
        assert not model.polygenic_score(X).any()
    with pytest.warns(UserWarning, match="no variant, so the file has only its header"):
        model.write_weights("weights")
    assert len(model.match_variants(X)) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_failed_write_keeps_the_old_weights():
    import resource

    model = model_of(*(f"1 rs{j} {100 + j} A G" for j in range(6)))
    model.write_weights("weights")
    old, before = Path("weights").read_bytes(), sorted(Path().iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match="weights"):
            model.write_weights("weights")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (Path("weights").read_bytes(), sorted(Path().iterdir())) == (old, before)
