"""A study's files: several sets, .pgen, and phenotypes and covariates as people save them."""

import gzip
import re
import sys

import ncvrs
import numpy as np
import pandas as pd
import pytest
from ncvrs.estimators import NonconvexRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score
from support import plink

N, P = 60, 12
IDS = [f"s{i}" for i in range(N)]
RNG = np.random.default_rng(0)
COUNTS = np.where(RNG.random((N, P)) < 0.1, np.nan, RNG.binomial(2, np.arange(P) / P, (N, P)))
Y = np.round(plink.imputed(COUNTS)[:, 5:8].sum(axis=1) + RNG.standard_normal(N), 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plink.write("a", COUNTS, fid=[f"f{i}" for i in range(N)])
    return tmp_path


def assert_same_fit(X, dense, y=Y):
    options = {"penalty": "lasso", "tol": 1e-11, "n_lambdas": 5}
    factors = 1.0 * (np.arange(X.shape[1]) >= X.n_covariates)
    expected = ncvrs.fit(dense, y, penalty_factor=factors, **options)
    assert_allclose(ncvrs.fit(X, y, **options).coef, expected.coef, atol=1e-8)


@pytest.mark.parametrize(
    "prefix", ["chr*.bed", "chr*", "chr*.bim", ["chrX", "chr2.bed", "chr10"], ("chr?", "chr10")]
)
def test_several_sets_are_put_in_chromosome_order(folder, prefix):
    for k, chromosome in enumerate(["2", "10", "X"]):
        plink.write(f"chr{chromosome}", COUNTS[:, 4 * k : 4 * k + 4], chromosome=[chromosome] * 4)
    X = ncvrs.read_plink(prefix)
    assert X.variants.chromosome.tolist() == ["2"] * 4 + ["10"] * 4 + ["X"] * 4
    assert_same_fit(X, plink.imputed(COUNTS))
    (folder / "chr2.fam").rename("apart.txt")
    with pytest.raises(FileNotFoundError, match=r"chr2\.fam is missing.*fam="):
        ncvrs.read_plink(prefix)
    assert ncvrs.read_plink(prefix, fam="apart.txt").feature_names == X.feature_names


def test_sets_that_do_not_belong_together():
    plink.write("b", COUNTS, fid=[f"f{i}" for i in range(N)], iid=[*IDS[:7], "x", *IDS[8:]])
    plink.write("c", COUNTS[:-1], fid=[f"f{i}" for i in range(N - 1)])
    plink.write_pgen("d", COUNTS)
    for other, message in {
        "b": r"b\.fam, line 8, has the sample 'f7 x', where .*a\.fam has 'f7 s7'",
        "c": r"c\.fam has 59 samples, and .*a\.fam has 60",
        "d": "of one format",
        "a.bed": "more than once",
    }.items():
        with pytest.raises(ValueError, match=message):
            ncvrs.read_plink(["a", other])
    with pytest.raises(FileNotFoundError, match="matches the pattern"):
        ncvrs.read_plink("chr*.bed")


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("x.bgen", "plink2 --bgen x.bgen ref-first --sample x.sample --make-pgen --out x"),
        ("x.vcf.gz", "plink2 --vcf x.vcf.gz --make-pgen --out x"),
        ("x.bcf", "plink2 --bcf x.bcf --make-pgen"),
        ("x.pgen.zst", "plink2 --zst-decompress x.pgen.zst x.pgen"),
        ("x.bed.gz", "gunzip x.bed.gz"),
    ],
)
def test_other_formats_get_the_command_that_converts_them(folder, file, command):
    (folder / file).touch()
    for prefix in (file, "x"):
        with pytest.raises(ValueError, match=re.escape(command)):
            ncvrs.read_plink(prefix)


@pytest.mark.parametrize("share", [0, 0.25])
def test_pgen_files_have_hard_calls_or_dosages(share):
    dosages = (1 - share) * COUNTS + share * (np.arange(N)[:, None] % 3)
    plink.write_pgen("c2", dosages[:, 5:], 2)
    plink.write_pgen("c1", dosages[:, :5], 1)
    X = ncvrs.read_plink("c*.pgen")
    assert X.sample_ids == tuple(IDS)
    assert X.variants.iloc[6, :5].tolist() == ["2:200:A:G", "2", 200, "A", "G"]
    assert_same_fit(X, plink.imputed(dosages))
    assert_same_fit(X[::-2], plink.imputed(dosages[::-2]), Y[::-2])


@pytest.mark.parametrize(
    ("ending", "damage", "message"),
    [
        ("pgen", lambda data: data[:-3], r"b\.pgen is damaged"),
        ("pgen", lambda data: b"", r"b\.pgen is damaged"),
        (
            "psam",
            lambda data: data + b"x\t1\n",
            r"b\.pgen is damaged, or does not have the 61 samp",
        ),
        ("psam", lambda data: data + b"x\n", r"b\.psam, line 62, has 1 fields"),
        (
            "pvar",
            lambda data: data.replace(b"ALT", b"A1"),
            r"b\.pvar, line 2, lacks the column ALT",
        ),
        ("pvar", lambda data: data.replace(b"\trs3\t", b"\t\t"), r"b\.pvar, line 6, must have"),
        ("pvar", gzip.compress, r"b\.pvar is compressed"),
    ],
)
def test_damaged_pgen_sets_are_named(folder, ending, damage, message):
    plink.write_pgen("b", COUNTS)
    (folder / f"b.{ending}").write_bytes(damage((folder / f"b.{ending}").read_bytes()))
    with pytest.raises(ValueError, match=message):
        ncvrs.read_plink("b.pgen")


def test_what_a_pgen_set_needs(folder, monkeypatch):
    plink.write_pgen("b", COUNTS)
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    with pytest.raises(ImportError, match="'pgen' extra"):
        ncvrs.read_plink("b")
    (folder / "b.pvar").rename("b.pvar.zst")
    with pytest.raises(ValueError, match=r"plink2 --pfile .*b vzs --make-pgen"):
        ncvrs.read_plink("b")


def test_filters_and_tables():
    kept = np.arange(N) >= 10
    frequency, missing = np.nanmean(COUNTS[kept], axis=0) / 2, np.isnan(COUNTS[kept]).mean(axis=0)
    passes = (np.minimum(frequency, 1 - frequency) >= 0.2) & (missing <= 0.1)
    X = ncvrs.read_plink("a", samples=kept, min_maf=0.2, max_missing=0.1)
    assert 2 < passes.sum() < 8
    assert X.variants.variant.tolist() == [f"rs{j}" for j in np.flatnonzero(passes)]
    assert_allclose(X.variants[["frequency", "missing"]].T, [frequency[passes], missing[passes]])
    assert X.samples.iloc[0, :2].to_dict() == {"FID": "f10", "IID": "s10"}
    with pytest.raises(ValueError, match="no variant is left"):
        ncvrs.read_plink("a", max_missing=0)
    with pytest.raises(ValueError, match=r"min_maf must be from 0 to 0\.5"):
        ncvrs.read_plink("a", min_maf=5)


def test_row_subsets():
    X = ncvrs.read_plink("a", covariates=pd.DataFrame({"site": np.arange(N) % 3}, dtype="category"))
    model = ncvrs.fit(X, Y)[50]
    for rows in (slice(3, None, 3), [5, -1, 5], np.arange(N) < 9, 4):
        assert_allclose(model.predict(X[rows]), model.predict(X)[rows])
    assert X[["s9", "s2"]].sample_ids == X[[9, 2], :].sample_ids == ("s9", "s2")
    for rows in (N, (0, 1), slice(0)):
        with pytest.raises(IndexError):
            X[rows]
    assert cross_val_score(NonconvexRegressor(0.2), X, Y, cv=3).mean() > 0.1


TABLE = "FID IID height site\n" + "".join(
    f"f{i} s{i} {['NA', -9][i] if i < 2 else Y[i]} {'NONE' if i == 2 else 'abc'[i % 3]}\n"
    for i in range(N - 2, -1, -1)
)


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: f"## made by hand\n#{text}".replace(" ", "\t").encode(),
        lambda text: re.sub(r"(?m)^\S+ ", "", text).encode("utf-16"),
        lambda text: (
            text.replace(" ", ",").replace("NA", "").replace("\n", "\r\n").encode("utf-8-sig")
        ),
        lambda text: f"sep=;\n{text};;;\n".replace(" ", ";").replace(".", ",").encode(),
        lambda text: text.replace(" ", "\t").replace("NA", "").replace("\n", "\t\r\r").encode(),
        lambda text: re.sub(r"\S+", r'"\g<0>"', text).encode(),
        lambda text: re.sub(r"\S+", r'"\g<0>"', text).replace(" ", ", ").encode(),
        lambda text: text.replace(" s", "\t  s").encode(),
        lambda text: re.sub(r"(?m)^(\S+ \S+) (.*)", r"\2 \1", text).encode(),
    ],
)
def test_side_files_as_other_programs_save_them(folder, save):
    (folder / "table").write_bytes(save(TABLE))
    X, y = ncvrs.read_plink("a").with_outcome("table", "height")
    assert (X.sample_ids, y.tolist()) == (tuple(IDS[2:-1]), Y[2:-1].tolist())
    X, y = ncvrs.read_plink("a", covariates="table").with_outcome(np.cos(np.arange(N)))
    assert X.feature_names[:4] == ("height", "site[b]", "site[c]", "rs0")
    covariates = np.column_stack([Y, np.arange(N) % 3 == 1, np.arange(N) % 3 == 2])[3:-1]
    assert_same_fit(X, np.column_stack([covariates, plink.imputed(COUNTS[3:-1])]), y)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f"s57 {Y[57]}", "s57", "table, line 3, has 3 fields, but line 1 has 4"),
        (f"s57 {Y[57]}", "s57 1.7m", "table, line 3, has '1.7m' in column 'height', but others"),
        (f"s57 {Y[57]}", "s57 1,7", "table, line 3, has '1,7'.*decimals or thousands"),
        (f"s57 {Y[57]}", "s57 1,712.5", "table, line 3, has '1,712.5'.*between thousands"),
        (f"s58 {Y[58]}", "s58 #DIV/0!", "table, line 2, has '#DIV/0!'"),
        (f"s57 {Y[57]}", "s57 inf", "table, line 3, has 'inf'.*not finite"),
        ("f57 s57", "f58 s58", "table, line 3, has the sample 's58' of line 2"),
        ("site", "height", "table, line 1, must give each column a name"),
        ("height", "Height", "table has no column 'height'.*did you mean 'Height'"),
        ("\nf", "\ng", "60 IDs that table lacks"),
        (TABLE, "FID IID height\n", "table has no samples"),
    ],
    ids=range(11),
)
def test_damaged_side_files_are_named(folder, old, new, message):
    (folder / "table").write_text(TABLE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        ncvrs.read_plink("a").with_outcome("table", "height")


def test_outcomes_have_plinks_codes(folder):
    codes, X = np.array([1, 2, 0, -9, 2, 1] * 10), ncvrs.read_plink("a")
    (folder / "table").write_text("".join(f"f{i} s{i} {codes[i]}\n" for i in range(N)))
    with_codes = ncvrs.read_plink(plink.write("b", COUNTS, pheno=codes.astype(str)))
    series, frame = pd.Series(codes, IDS)[::-1], pd.DataFrame({"IID": IDS, "a": 0, "b": codes})
    for found, y in (
        with_codes.with_outcome(),
        X.with_outcome("table"),
        X.with_outcome("table", "PHENO1"),
        X.with_outcome(series),
        X.with_outcome(frame[::-1], "b"),
    ):
        assert_array_equal(found.sample_ids, np.array(IDS)[codes > 0])
        assert_array_equal(y, codes[codes > 0] - 1)
    assert_array_equal(X.with_outcome(codes % 2)[1], codes % 2)
    with pytest.raises(ValueError, match="'a', 'b', so column must name one"):
        X.with_outcome(frame)
    with pytest.raises(ValueError, match="no sample has it"):
        X.with_outcome(np.full(N, -9))


def test_covariates_with_gaps_need_with_outcome():
    table = pd.DataFrame({"age": [np.nan, *Y[1:]], "site": ["z", *"ab" * 29, "a"]}, IDS)
    study = ncvrs.read_plink("a", covariates=table.drop("s5"))
    with pytest.raises(ValueError, match=r"missing for 2 samples: 's0', 's5'.*with_outcome"):
        ncvrs.fit(study, Y)
    X, y = study.with_outcome(np.sin(np.arange(N)))
    assert (X.shape, X.feature_names[:2]) == ((N - 2, P + 2), ("age", "site[b]"))
    assert ncvrs.fit(X, y)[-1].polygenic_score(study).shape == (N,)


def test_outcomes_in_other_forms(folder):
    codes, X = np.array([1, 2, -9, 2] * 15), ncvrs.read_plink("a")
    with_codes = ncvrs.read_plink(plink.write("b", COUNTS, pheno=codes.astype(str)))
    for source in (("b.fam",), (with_codes.samples, "PHENO1"), (pd.Series([*codes], IDS, object),)):
        assert_array_equal(X.with_outcome(*source)[1], codes[codes > 0] - 1)
    frame = pd.DataFrame({"IID": IDS, "time": np.arange(N) + 1, "event": codes})
    frame[::-1].to_csv("table")
    found, y = X.with_outcome("table", ["time", "event"])
    assert_array_equal(y, frame[codes > 0].iloc[:, 1:])
    assert found.sample_ids == X[frame[codes > 0]].sample_ids == X[np.where(codes > 0)].sample_ids
    with pytest.warns(UserWarning, match="Column 'eid' of source has the samples' IDs"):
        X.with_outcome(frame.rename(columns={"IID": "eid"})[::-1].reset_index(drop=True), "time")
    with pytest.warns(UserWarning, match="33% of it is missing"):
        X.with_outcome(np.arange(N) % 3)
