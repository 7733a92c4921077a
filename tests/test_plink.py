"""PLINK sets, against bed-reader and the dense fit."""

import pickle
import re

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from bed_reader import open_bed
from ncvrs.estimators import NonconvexClassifier, NonconvexRegressor
from scipy import sparse
from support import plink, problems

N, P = 203, 90
IDS = [f"s{i}" for i in range(N)]
EXACT = {"penalty": "lasso", "tol": 1e-11, "n_lambdas": 20, "lambda_min_ratio": 0.1}


@pytest.fixture
def study(tmp_path):
    rng = np.random.default_rng(0)
    counts = problems.design("snp", N, P, 0.5, rng)
    y = counts[:, :3] @ [1.0, -1.0, 1.0] + rng.standard_normal(N)
    counts[:, 4], counts[:, 5], counts[:, 6] = 1, 2, np.nan
    counts[rng.random((N, P)) < 0.1] = np.nan
    return plink.write(tmp_path / "study.v1", counts), counts, y


def assert_same(found, expected):
    np.testing.assert_allclose(found.lambdas, expected.lambdas, rtol=1e-10)
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-8)


@pytest.mark.parametrize("weighted", [False, True])
def test_missing_calls_take_the_mean_of_the_fitted_samples(study, weighted):
    prefix, _, y = study
    rows, columns = np.arange(N)[:30:-1], np.arange(P) % 7 != 3
    X = ncvrs.read_plink(prefix, samples=np.array(IDS)[rows], variants=columns)
    weight = rows % 3 * 0.7 if weighted else None
    dense = plink.imputed(open_bed(f"{prefix}.bed").read(dtype=float)[rows][:, columns], weight)
    dense[:, 3:5] = 1, 2
    found, expected = (ncvrs.fit(x, y[rows], sample_weight=weight, **EXACT) for x in (X, dense))
    assert (X.shape, X.sample_ids[0], X.feature_names[3]) == (dense.shape, "s202", "rs4")
    assert_same(found, expected)


def test_covariates_and_outcomes_are_aligned_by_id(study):
    prefix, counts, y = study
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.normal(50, 9, N), "sex": rng.integers(2, size=N)}, IDS)
    rows = table.assign(y=y, w=1 + rng.random(N), o=rng.random(N), fold=np.arange(N) % 3)
    mixed = pd.concat([rows, rows[:2].set_axis(["x", "z"])]).sample(frac=1, random_state=0)
    X = ncvrs.read_plink(prefix, covariates=mixed[["age", "sex"]])
    found = ncvrs.cross_validate(
        X, mixed.y, sample_weight=mixed.w, offset=mixed.o, folds=mixed.fold, **EXACT
    )
    dense = np.column_stack([table, plink.imputed(counts, rows.w.to_numpy())])
    dense[:, 6:8], factors = (1, 2), np.r_[0, 0, np.ones(P)]
    given = {
        "sample_weight": rows.w,
        "offset": rows.o,
        "penalty_factor": factors,
    }
    assert_same(found.path, ncvrs.fit(dense, y, **given, **EXACT))
    np.testing.assert_array_equal(found.fold_ids, rows.fold)
    assert list(found.path[0].selected) == ["age", "sex"]
    assert list(ncvrs.fit(X, y, penalty_factor={"age": np.inf})[0].selected) == ["sex"]
    assert found.best.counted_alleles["rs0"] == "A"
    with pytest.warns(UserWarning, match="weight_kind"):
        summary = found.best.summary(X, mixed.y, sample_weight=mixed.w, offset=mixed.o)
    assert "counted allele" in summary
    with pytest.raises(ValueError, match="no covariate 'age'"):
        found.predict(ncvrs.read_plink(prefix), offset=rows.o)


def test_absent_samples_are_named(study):
    prefix, _, y = study
    with pytest.raises(ValueError, match="2 IDs that y lacks: 's3', 's9'"):
        ncvrs.fit(ncvrs.read_plink(prefix), pd.Series(y, IDS).drop(["s3", "s9"]))
    with pytest.raises(ValueError, match="more than one entry for 's0'"):
        ncvrs.fit(ncvrs.read_plink(prefix), pd.Series([*y, 0], [*IDS, "s0"]))
    with pytest.raises(ValueError, match="1 ID that the file lacks: 'nobody'"):
        ncvrs.read_plink(prefix, samples=["s1", "nobody"])
    with pytest.raises(ValueError, match="picks 'rs1' more than once"):
        ncvrs.read_plink(prefix, variants=["rs1", "rs1"])


def test_numeric_and_paired_ids(study):
    prefix, counts, y = study
    expected, numbers = ncvrs.fit(ncvrs.read_plink(prefix), y), np.arange(N)
    X = ncvrs.read_plink(plink.write(prefix, counts, iid=(N - numbers).astype(str)))
    assert_same(ncvrs.fit(X, pd.Series(y, N - numbers).sort_index()), expected)
    assert_same(ncvrs.fit(X, pd.Series(y)), expected)
    X = ncvrs.read_plink(
        plink.write(prefix, counts, fid=(numbers // 2).astype(str), iid=(numbers % 2).astype(str))
    )
    assert_same(ncvrs.fit(X, pd.Series(y, [numbers // 2, numbers % 2])[::-1]), expected)
    with pytest.raises(ValueError, match=r"by \(FID, IID\)"):
        ncvrs.fit(X, pd.Series(y, IDS))


def test_another_file_is_matched_by_name_and_allele(study, tmp_path):
    prefix, counts, y = study
    names = np.array([".", "twice", "twice", *(f"rs{j}" for j in range(3, P))])
    X = ncvrs.read_plink(plink.write(prefix, counts, sid=names))
    assert X.feature_names[:4] == ("1:100:A:G", "1:200:A:G", "1:300:A:G", "rs3")
    model = pickle.loads(pickle.dumps(ncvrs.fit(X, y, max_features=3)[-1]))
    assert model.support.tolist() == [0, 1, 2]

    def other(columns, second="G"):
        swapped = np.array(columns) != 1
        alleles = {
            "allele_1": np.where(swapped, second, "A"),
            "allele_2": np.where(swapped, "A", second),
        }
        values = np.where(swapped, 2 - counts[:40, columns], counts[:40, columns])
        places = {"sid": names[columns], "bp_position": 100 + 100 * np.array(columns)}
        return ncvrs.read_plink(plink.write(tmp_path / "other", values, **alleles, **places))

    expected = plink.imputed(counts)[:40] @ model.coef + model.intercept
    np.testing.assert_allclose(model.predict(other([2, 9, 1, 0])), expected)
    with pytest.raises(ValueError, match="no variant '1:300:A:G'"):
        model.predict(other([9, 1, 0]))
    with pytest.raises(ValueError, match="alleles C/A in X, but A/G in the fit"):
        model.predict(other([2, 1, 0], "C"))


def test_a_fit_to_a_frame_predicts_a_file(study):
    prefix, counts, y = study
    frame = pd.DataFrame(plink.imputed(counts), columns=[f"rs{j}" for j in range(P)])[
        ["rs2", "rs0"]
    ]
    path = ncvrs.fit(frame, y)
    np.testing.assert_allclose(path.predict(ncvrs.read_plink(prefix)), path.predict(frame))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\t", "  ").encode(),
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: f"{text}\n \n".encode("utf-16"),
        lambda text: text.strip().encode(),
        lambda text: text.replace("\n", "\r").encode() + b"\x1a",
        lambda text: text.replace("\n", "\n\x1a\ufeff").encode(),
        lambda text: re.sub(r"\S+", r'"\g<0>"', text).encode(),
    ],
)
def test_text_as_other_programs_save_it(study, save):
    expected = ncvrs.read_plink(study[0])
    for ending in ("bim", "fam"):
        file = study[0].with_name(f"study.v1.{ending}")
        file.write_bytes(save(file.read_text()))
    found = ncvrs.read_plink(f"{study[0]}.bed")
    assert (found.sample_ids, found.counted_alleles) == (
        expected.sample_ids,
        expected.counted_alleles,
    )


def without_last_line(data):
    return b"".join(data.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize(
    ("ending", "damage", "message"),
    [
        ("bed", lambda data: data[:-1], r"v1\.bed has 4592 bytes.*truncated"),
        ("bed", lambda data: data[:2], r"v1\.bed has 2 bytes"),
        ("bed", lambda data: b"", r"v1\.bed is no PLINK"),
        ("bed", lambda data: b"chr" + data[3:], "magic bytes"),
        ("bed", lambda data: data[:2] + b"\0" + data[3:], "not stored by variant"),
        ("bim", without_last_line, r"89 variants of study\.v1\.bim"),
        ("fam", without_last_line, r"more samples than the 202 samples of study\.v1\.fam"),
        ("fam", lambda data: data + b"0 new 0 0 0 0", "fewer samples than the 204"),
        ("fam", lambda data: b"FID IID PAT MAT SEX Y\n" + data, r"fam, line 1, is a header"),
        ("fam", lambda data: data.replace(b"s7", b"\xe9"), "fam, line 8, is not UTF-8"),
        ("bim", lambda data: data + b"1 rs", "bim, line 91, must have 6 fields"),
        ("bim", lambda data: b"", "bim is empty"),
        ("fam", lambda data: data.decode().strip().encode("utf-16-le"), "line 1, holds the contr"),
        ("bim", lambda data: data.decode().encode("utf-32"), "bim, line 1, holds the control"),
        ("fam", lambda data: data.replace(b"s7", b"s\x1a7"), "fam, line 8, holds the control"),
        ("bim", lambda data: data.replace(b"rs2", b"\x1b[2J"), "bim, line 3, holds the control"),
        ("fam", lambda data: data.replace(b" ", b", "), "fam, line 1, must have 6 fields"),
        ("bim", lambda data: data.replace(b"rs0\t0.0", b"rs 0\t"), "line 1, must have 6 fields"),
        ("bim", lambda data: data.replace(b"rs0", b'""'), "bim, line 1, must have 6 fields"),
    ],
)
def test_damaged_files_are_named(study, ending, damage, message):
    file = study[0].with_name(f"study.v1.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(ValueError, match=message):
        ncvrs.read_plink(study[0])


def test_files_that_go_away(study):
    X = ncvrs.read_plink(study[0])
    study[0].with_name("study.v1.bed").write_bytes(b"\x6c\x1b\x01")
    with pytest.raises(ValueError, match="truncated"):
        ncvrs.fit(X, study[2])
    study[0].with_name("study.v1.fam").unlink()
    with pytest.raises(FileNotFoundError, match=r"v1\.fam is missing"):
        ncvrs.read_plink(study[0])


@pytest.mark.parametrize(
    "line",
    [
        "f{i} s{i} 0 0 1 1.5 2.5 NA",
        "f{i} s{i}\t0\t0\t1\t1.5\t2.5",
        "f{i} s{i}\t0\t0\t1\t2\t1",
        "f{i} s{i}\tdad\tmum\t2\t2\t1",
        "f{i}\ts{i}\t0\t0\t1\t1.5 2.5",
        "f{i}\ts{i}\t0\t0\t1\t1.5\t",
        "family {i}\ts{i}\t0\t0\t1\t-9",
    ],
)
def test_a_fam_file_with_extra_columns_and_mixed_separators(study, line):
    study[0].with_name("study.v1.fam").write_text("\n".join(line.format(i=i) for i in range(N)))
    assert ncvrs.read_plink(study[0]).sample_ids == tuple(IDS)


def test_odd_bim_files(study):
    def read(line):
        lines = (line.format(j=j, position=j - 1) for j in range(P))
        study[0].with_name("study.v1.bim").write_text("\n".join(lines))
        return ncvrs.read_plink(study[0])

    assert read("1 v{j} 1e+05 C G").variants.iloc[3, :5].tolist() == ["v3", "1", 100_000, "C", "G"]
    with pytest.warns(UserWarning, match="1 variant with a negative position: 'v0'"):
        assert read("1 v{j} 0 {position} A G").shape == (N, P)
    with pytest.warns(UserWarning, match="line 1, has 'NA' for a position"):
        read("1 v{j} 0 NA A G")
    with pytest.raises(ValueError, match="line 1, has 'A' for a position"):
        read("1 v{j} 7 A G 0.3")


def test_whatever_has_ids_goes_by_them(study):
    prefix, counts, y = study
    X, by_id = ncvrs.read_plink(prefix), pd.Series(y, IDS).iloc[::-1]
    weight = pd.Series(np.arange(N) % 3, IDS).iloc[::-1]
    for estimator, outcome in (
        (NonconvexRegressor(0.2), by_id),
        (NonconvexClassifier(0.1), by_id > 1),
    ):
        in_order = estimator.fit(X, outcome).score(
            X, outcome[IDS].to_numpy(), weight[IDS].to_numpy()
        )
        assert estimator.score(X, outcome, weight) == in_order > 0.2

    keep = pd.Series(np.arange(N) < 50, IDS).iloc[:0:-1]
    assert ncvrs.read_plink(prefix, samples=keep).sample_ids == X[keep].sample_ids == (*IDS[1:50],)
    some = pd.Series({"rs7": True, "rs2": True, "rs3": False})
    assert ncvrs.read_plink(prefix, variants=some).feature_names == ("rs2", "rs7")
    with pytest.warns(UserWarning, match="goes by position"):
        assert X[pd.Series(np.arange(N) < 2, range(1, N + 1))].sample_ids == ("s0", "s1")

    numbers = np.arange(N)
    plink.write(prefix, counts, fid=numbers.astype(str), iid=(1000 + numbers).astype(str))
    columns = {"#FID": numbers[::-1], "IID": 1000 + numbers[::-1], "PC1": y[::-1]}
    for library in (pd, pl):
        X = ncvrs.read_plink(prefix, covariates=library.DataFrame(columns))
        assert ncvrs.fit(X, 2 * y + 1e-3 * numbers)[0].selected == {"PC1": pytest.approx(2, 0.01)}


def test_row_numbers_that_a_sort_left_draw_a_warning(study):
    prefix, counts, y = study
    X = ncvrs.read_plink(plink.write(prefix, counts, iid=np.arange(N).astype(str)))
    with pytest.warns(UserWarning, match="looks like row numbers"):
        ncvrs.fit(X, pd.Series(y).sort_values())
    assert_same(ncvrs.fit(X, pd.Series(y).sort_values().rename_axis("IID")), ncvrs.fit(X, y))


def test_codes_for_missing_values_draw_a_warning(study):
    prefix, counts, y = study
    X, coded = ncvrs.read_plink(prefix), np.where(np.arange(N) < 20, -9, 170 + y)
    for x in (X, plink.imputed(counts)):
        with pytest.warns(UserWarning, match="y is -9 in 20 rows"):
            ncvrs.fit(x, coded)
    with pytest.warns(UserWarning, match="'covariate0' is -9 in 20 rows"):
        ncvrs.read_plink(prefix, covariates=coded)
    model = ncvrs.fit(X, np.arange(N) % 23 - 11)[5]  # where it is a number like its neighbours
    for code, dtype in ((-127, np.int8), (-9, np.int8), (-9, float)):
        calls = np.nan_to_num(counts, nan=code).astype(dtype)
        for use in (model.predict, lambda x: ncvrs.fit(pd.DataFrame(x), y)):
            with pytest.warns(UserWarning, match=f"holds {code}, which is a code"):
                use(calls)


def test_entries_that_are_stored_twice_mean_what_scipy_says():
    X = sparse.csc_matrix(([True] * 5, [0, 0, 2, 1, 3], [0, 3, 5]), (6, 2))
    y = [2.0, 1, 3, 0, 1, 0]
    assert_same(ncvrs.fit(X, y, **EXACT), ncvrs.fit(X.toarray(), y, **EXACT))
    assert X.nnz == 5


def test_prediction_names_every_variant_that_fails(study, tmp_path):
    prefix, counts, y = study
    here, there = (
        ncvrs.read_plink(plink.write(tmp_path / code, counts, chromosome=[code] * P, sid=["."] * P))
        for code in ("23", "chrX")
    )
    model = ncvrs.fit(here, y, max_features=3)[-1]
    np.testing.assert_array_equal(model.predict(there), model.predict(here))
    model = ncvrs.fit(ncvrs.read_plink(prefix), y, max_features=3)[-1]
    plink.write(prefix, counts, allele_2=["T"] + ["G"] * (P - 1))
    with pytest.raises(ValueError, match="'rs0' has the alleles A/T"):
        model.predict(ncvrs.read_plink(prefix))
    with pytest.raises(ValueError, match=r"lacks 2 variants.*'rs0'.*no variant 'rs1'"):
        model.predict(ncvrs.read_plink(prefix, variants=np.arange(P) != 1))
