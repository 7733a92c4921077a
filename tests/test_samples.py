"""Matching a study's tables to its samples: nobody is lost or swapped without a word."""

import os
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from ncvrs._input.plink.files import Files
from ncvrs.estimators import NonconvexCox
from numpy.testing import assert_allclose, assert_array_equal
from support import plink

N = 120
ROWS = np.arange(N)
RNG = np.random.default_rng(0)
G = RNG.binomial(2, 0.4, (N, 5)).astype(float)
Y, AGE = np.round([170 + 4 * G[:, 3] + RNG.standard_normal(N), RNG.normal(50, 8, N)], 2)
FIDS, IIDS = [f"f{i}" for i in ROWS], [f"s{i}" for i in ROWS]
TABLE = pd.DataFrame({"FID": FIDS, "IID": IIDS, "height": Y, "age": AGE})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plink.write("a", G, fid=FIDS)


def saved(frame, name, separator=" "):
    with np.errstate(invalid="ignore"):  # NumPy 1.24 warns as pandas spells NaN
        frame.to_csv(name, sep=separator, index=False, na_rep="" if separator != " " else "NA")
    return name


def with_ids(fid, iid, **options):
    return ncvrs.read_plink(
        plink.write("b", G, fid=[*map(str, fid)], iid=[*map(str, iid)]), **options
    )


def test_with_outcome_accounts_for_every_sample(caplog):
    status = TABLE.assign(status=np.r_[0, 0, -9, 1 + ROWS[3:] % 2]).drop([3, 4, 5, 6])
    covariates = (
        TABLE[["IID", "age"]].assign(age=np.where(ROWS % 60 == 7, np.nan, AGE)).drop([0, 9])
    )
    study = ncvrs.read_plink("a", covariates=saved(covariates, "covar"), samples=ROWS < 115)
    X, y = study.with_outcome(saved(status, "pheno"), "status")
    costs = {
        "no row in pheno": 4,
        "no value in column 'status' of pheno": 1,
        "0 in column 'status' of pheno, which beside 1 and 2 means missing": 2,
        "no row in covar": 1,
        "no value in column 'age' of covar": 2,
    }
    assert X.left_out.reason.value_counts().to_dict() == costs | {
        "not picked by samples= or X[rows]": 5
    }
    assert sorted([*X.left_out.IID, *X.sample_ids]) == sorted(IIDS)
    assert f"keeps {len(y)} of 115 samples" in caplog.text
    for reason, count in costs.items():
        assert f"{count}  {reason}" in caplog.text
        assert f"{count} ({reason})" in repr(X)
    caplog.clear()
    assert len(ncvrs.read_plink("a").with_outcome(TABLE, "height")[0].left_out) == 0
    assert not caplog.text


def half(change, ids):
    return [change(text) if k % 2 else text for k, text in enumerate(ids)]


NUMBERS = [f"{i:04}" for i in range(950, 950 + N)]


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ((NUMBERS, NUMBERS), ([*map(int, NUMBERS)],) * 2, "lost their leading zeros"),
        ((FIDS, IIDS), (half(lambda _: "1", FIDS), IIDS), "family IDs differ"),
        ((FIDS, IIDS), (FIDS, half(str.upper, IIDS)), "letter case"),
        ((FIDS, 100 + ROWS), (FIDS, half("{}.0".format, 100 + ROWS)), "rewritten as numbers"),
        ((FIDS, IIDS), (FIDS, half(lambda text: f"s-{text[1:]}", IIDS)), "punctuation"),
        ((FIDS, 100 + ROWS), (FIDS, half("X{}".format, 100 + ROWS)), "a prefix"),
        ((FIDS, IIDS), (FIDS, half(lambda text: f"{text}b", IIDS)), "If these are the same people"),
    ],
)
def test_leftovers_on_both_sides_draw_the_likely_cause(ours, theirs, cause):
    table = TABLE.assign(FID=theirs[0], IID=theirs[1])
    for source in (table, saved(table, "table")):
        with pytest.warns(UserWarning, match=rf"no row for [56]0 of the set's 120 .*{cause}"):
            with_ids(*ours).with_outcome(source, "height")
        with pytest.warns(UserWarning, match=cause):
            with_ids(*ours, covariates=source)


def test_a_refusal_has_the_likely_cause_too():
    joined = TABLE.assign(IID=TABLE.FID + "_" + TABLE.IID).drop(columns="FID")
    with pytest.raises(ValueError, match=r"none of them.*joins FID and IID"):
        ncvrs.read_plink("a").with_outcome(joined, "height")
    with pytest.raises(ValueError, match=r"50 IDs that y lacks.*leading zeros"):
        ncvrs.fit(with_ids([0] * N, NUMBERS), pd.Series(Y, [*map(int, NUMBERS)]))


def test_samples_that_the_caller_left_out_are_no_leftovers():
    X = ncvrs.read_plink("a", samples=ROWS < 100).with_outcome(TABLE[10:], "height")[0]
    assert X.sample_ids == tuple(IIDS[10:100])


def test_source_ids_tell_samples_apart():
    ids = pd.DataFrame({"#IID": [f"s{i // 2}" for i in ROWS], "SID": [f"v{i % 2}" for i in ROWS]})
    plink.write_pgen("c", G)
    saved(ids, "c.psam")
    study, table = ncvrs.read_plink("c"), ids.assign(height=Y)[::-3]
    assert study.samples.SID.tolist() == ids.SID.tolist()
    for source in (table, saved(table, "pheno"), table.set_index(["#IID", "SID"]).height):
        assert_array_equal(study.with_outcome(source)[1], Y[::-3][::-1])
    kept = ncvrs.read_plink("c", samples=saved(ids[1::2], "keep"))
    assert set(kept.samples.SID) == set(study[ids[1::2]].samples.SID) == {"v1"}
    with pytest.warns(UserWarning, match="only their SID tells apart"):
        assert_array_equal(study.with_outcome(pd.Series(Y[::2], ids["#IID"][::2]))[1], Y[ROWS & ~1])


def test_among_words_none_is_a_level():
    levels = np.array(["None", "Light", "Heavy"])[ROWS % 3]
    table = TABLE[["IID"]].assign(alcohol=levels, units=np.where(ROWS == 0, "None", ROWS))
    X, _ = ncvrs.read_plink("a", covariates=saved(table, "covar.csv", ",")).with_outcome(Y)
    assert (X.shape[0], X.feature_names[:3]) == (
        N - 1,
        ("alcohol[Light]", "alcohol[None]", "units"),
    )
    for source in ("covar.csv", table):
        assert_array_equal(ncvrs.read_plink("a").with_outcome(source, "alcohol")[1], levels)
    for doubtful in (np.char.upper(levels), np.char.replace(levels, "None", "null")):
        with pytest.warns(UserWarning, match="(NONE|null)' is taken as missing"):
            assert len(ncvrs.read_plink("a").with_outcome(doubtful)[1]) == 80


def test_a_space_within_a_cell_does_not_make_up_for_an_empty_one():
    site, array = ["New York", *["Bath", "Leeds"] * 60][:N], [None, *"AABB" * 30][:N]
    table = saved(TABLE[["IID"]].assign(site=site, array=array), "covar", "\t")
    X, _ = ncvrs.read_plink("a", covariates=table).with_outcome(Y)
    assert (X.left_out.IID.tolist(), X.feature_names[:2]) == (["s0"], ("site[Leeds]", "array[B]"))


def test_labels_that_differ_only_in_unicode_form():
    table = TABLE[["IID"]].assign(site=["Bath", "Orl\u00e9ans", "Orle\u0301ans"] * 40)
    with pytest.warns(UserWarning, match="differ only in their Unicode form"):
        ncvrs.read_plink("a", covariates=saved(table, "covar"))


def test_a_tuple_of_series_is_matched_by_id():
    X, table = ncvrs.read_plink("a"), TABLE.assign(event=ROWS % 3 > 0).set_index("IID").sort_index()
    y, columns = np.c_[Y, ROWS % 3 > 0], (table.height, table.event)
    expected = ncvrs.fit(X, y, family="cox", lambdas=0)[0].coef
    for given in (columns, [*columns], (table.height, table.event[::-1])):
        assert_allclose(ncvrs.fit(X, given, family="cox", lambdas=0)[0].coef, expected)
        assert_array_equal(X.with_outcome(given)[1], y)
    estimator = NonconvexCox(0).fit(X, columns)
    assert estimator.score(X, columns) == estimator.score(X, y) > 0.7
    with pytest.warns(UserWarning, match="the others have none"):
        ncvrs.fit(X, (table.height, table.event.to_numpy()), family="cox")
    with pytest.warns(UserWarning, match="none of the set's IDs, so its rows go by position"):
        found = ncvrs.fit(X, (*(pd.Series(c, ROWS + 1) for c in y.T),), family="cox", lambdas=0)
    assert_allclose(found[0].coef, expected)


def test_a_tuple_of_series_beside_a_frame_draws_the_warning_about_order():
    time, event = pd.Series(Y), pd.Series(ROWS % 3 > 0)
    with pytest.warns(UserWarning, match="X and y have the same index labels in different orders"):
        ncvrs.fit(pd.DataFrame(G), (time[::-1], event[::-1]), family="cox")
    with pytest.warns(UserWarning, match="The columns of y have the same index labels"):
        ncvrs.fit(G, (time, event[::-1]), family="cox")


def test_a_frame_with_only_fid_is_matched_or_refused():
    table = TABLE.drop(columns="IID").sample(frac=1, random_state=0)
    for given in (
        table,
        table.reset_index(drop=True),
        table.set_index("FID"),
        pl.from_pandas(table),
    ):
        X, y = with_ids(FIDS, [1] * N, covariates=given, covariate_names="age").with_outcome(
            given, "height"
        )
        assert_array_equal(y, Y)
        assert ncvrs.fit(X, 2 * AGE + 1e-6 * Y)[0].selected == {"age": pytest.approx(2)}
    families = with_ids(ROWS // 2, IIDS)
    with pytest.raises(ValueError, match="only family IDs, but the family '0' has several"):
        families.with_outcome(pd.DataFrame({"FID": ROWS[::-1] // 2, "height": Y}))
    with pytest.warns(UserWarning, match="within a family its rows go by position"):
        assert_array_equal(families.with_outcome(pd.DataFrame({"FID": ROWS // 2, "y": Y}))[1], Y)


def test_a_family_id_of_zero_is_no_family():
    X = with_ids([0] * N, IIDS)
    with pytest.warns(UserWarning, match="family IDs, but they are all 0"):
        assert_array_equal(
            ncvrs.select(X, Y, groups=X.samples["FID"]).mean, ncvrs.select(X, Y).mean
        )
    X = with_ids(np.where(ROWS < 20, 1 + ROWS // 4, 0), IIDS)
    folds = ncvrs.select(X, Y, groups=X.samples[["FID"]]).fold_ids
    assert (len(set(folds[20:])), np.ptp(folds[:20].reshape(5, 4), axis=1).max()) == (10, 0)


def test_the_outcome_is_not_its_own_covariate(caplog):
    table = TABLE.assign(status=1 + ROWS % 2)
    study = ncvrs.read_plink("a", covariates=saved(table, "table"))
    X, y = study.with_outcome("table", "height")
    assert X.feature_names[:3] == ("age", "status", "rs0")
    assert "drops the covariate 'height'" in caplog.text
    model = ncvrs.fit(X, y)[-1]
    assert_array_equal(model.predict(study), model.predict(X))
    assert study.with_outcome("table", "status")[0].feature_names[:3] == ("height", "age", "rs0")
    assert study.with_outcome(table[["IID", "age"]].assign(age=AGE**2))[0].n_covariates == 3
    with pytest.warns(UserWarning, match="covariate 'height' holds the outcome"):
        ncvrs.fit(ncvrs.read_plink("a", covariates="table", covariate_names="height"), Y)


@pytest.mark.parametrize(
    "labels", [("case", "control"), ("Affected", "Unaffected"), ("cancer", "normal"), ("Yes", "no")]
)
def test_a_reference_group_that_sorts_last_draws_a_warning(labels):
    y = np.where(RNG.logistic(size=N) * 3 + Y > 173, *labels)
    for given in (y, pd.Series(y, dtype="category")):
        with pytest.warns(UserWarning, match=f"event is '{labels[1]}'.*pass y == '{labels[0]}'"):
            assert ncvrs.fit(G, given, family="binomial", lambdas=0)[0].coef[3] < 0
    declared = pd.Categorical(y, labels[::-1])
    assert ncvrs.fit(G, declared, family="binomial", lambdas=0)[0].coef[3] > 0


def test_several_outcomes_keep_their_names():
    X, y = ncvrs.read_plink("a").with_outcome(saved(TABLE, "pheno"), ["height", "age"])
    assert ncvrs.fit(X, y)[-1].outcome_names == ("height", "age")
    assert ncvrs.fit(X[:50], y[:50, ::-1])[-1].outcome_names == ("age", "height")
    assert ncvrs.fit(X, np.log(y))[-1].outcome_names is None


@pytest.mark.parametrize("ending", ["bed", "bim", "fam"])
def test_a_set_that_is_rewritten_is_refused(ending):
    X, file = ncvrs.read_plink("a"), Path(f"a.{ending}")
    model, status = ncvrs.fit(X, Y)[-1], file.stat()
    other = plink.write("b", 2 - G, fid=FIDS[::-1], allele_1=["G"] * 5, allele_2=["A"] * 5)
    file.write_bytes(Path(f"{other}.{ending}").read_bytes())
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    for use in (lambda X: ncvrs.select(X, Y), model.predict, model.polygenic_score):
        with pytest.raises(ValueError, match=rf"a\.{ending} has been rewritten since read_plink"):
            use(X)


@pytest.mark.parametrize("ending", ["bed", "pgen"])
def test_a_set_that_is_rewritten_during_a_call_is_refused(ending, monkeypatch):
    plink.write_pgen("a", G)
    X, stamps = ncvrs.read_plink(f"a.{ending}"), iter(range(10**9, 2 * 10**9))
    # The bar's first report comes from within the call, once the files are open.
    monkeypatch.setattr(Files, "summary", lambda *_: [G.mean(axis=0), np.zeros(5)])
    monkeypatch.setattr(
        "ncvrs._base.calling.Bar.show", lambda *_: os.utime(f"a.{ending}", (next(stamps),) * 2)
    )
    with pytest.raises(ValueError, match=rf"a\.{ending} has been rewritten"):
        ncvrs.stability_selection(X, Y, n_pairs=10**5, progress=True)


def test_keep_and_extract_files(caplog):
    for text in (
        "s7\ns2\ns2\n",
        "f7 s7\nf2 s2",
        "#IID\ns7\ns2\n",
        "f7 s7 0 0 1 -9\nf2 s2 0 0 1 -9\n",
    ):
        Path("keep").write_text(text)
        for given in ("keep", Path("keep")):
            assert ncvrs.read_plink("a", samples=given).sample_ids == ("s2", "s7")
    Path("keep").write_text("FID,IID\nf7,s7\nf2,s2\nx,stranger\n")
    Path("extract").write_text("rs3 rs1\nrs999\nrs1\n")
    X = ncvrs.read_plink("a", samples="keep", variants="extract")
    assert (X.sample_ids, X.feature_names) == (("s2", "s7"), ("rs1", "rs3"))
    assert "keep has 1 ID that the set lacks: 'stranger'" in caplog.text
    assert "extract has 1 ID that the set lacks: 'rs999'" in caplog.text
    Path("keep").write_text("f7 s7\n0 s2\n")
    with pytest.warns(UserWarning, match="family IDs differ"):
        ncvrs.read_plink("a", samples="keep")
    Path("s1").write_text("s5")
    assert ncvrs.read_plink("a", samples="s1").sample_ids == ("s1",)
    with pytest.raises(ValueError, match="'absent'; nor is that a file"):
        ncvrs.read_plink("a", variants="absent")
    with pytest.raises(ValueError, match="keep has none of the set's variants"):
        ncvrs.read_plink("a", variants="keep")


def test_several_tables_of_covariates_and_a_choice_of_their_columns():
    pcs = TABLE[["FID", "IID"]].assign(PC1=np.sin(ROWS), age=AGE, notes=["1,5 x", "7"] * 60)[::-1]
    Path("bare").write_text("".join(f"f{i} s{i} {i % 7}\n" for i in ROWS))
    tables = [
        saved(TABLE, "one"),
        pl.from_pandas(pcs),
        pd.Series(ROWS**0.5, IIDS, name="z"),
        "bare",
    ]
    names = ["PC1", "z", "age", "COVAR7"]
    X = ncvrs.read_plink("a", covariates=tables, covariate_names=names)
    expected = np.c_[np.sin(ROWS), ROWS**0.5, AGE, ROWS % 7, G]
    assert X.feature_names[:5] == (*names, "rs0")
    assert_allclose(*(ncvrs.fit(x, Y, lambdas=0, tol=1e-10).coef for x in (X, expected)), atol=1e-7)
    with pytest.raises(ValueError, match="did you mean 'PC1'"):
        ncvrs.read_plink("a", covariates=tables, covariate_names=["PC11"])
    with pytest.raises(ValueError, match="both have a column 'age', with different values"):
        ncvrs.read_plink("a", covariates=["one", TABLE[["IID"]].assign(age=Y)])
    with pytest.raises(ValueError, match="there are no covariates"):
        ncvrs.read_plink("a", covariate_names="age")


@pytest.mark.parametrize(
    ("ending", "change"),
    [
        ("pvar", lambda data: b"# made by a script\n" + data),
        ("pvar", lambda data: b"##source=Universit\xe9\n" + data),
        ("pvar", lambda data: data.replace(b"\t.\n", b"\tNOTE=two words\n")),
        ("psam", lambda data: data.replace(b"NA\n", b"NA extra\n")),
        ("psam", lambda data: data.replace(b"s5\tNA", b"s5\tNA\textra")),
    ],
)
def test_what_the_pgen_formats_allow(ending, change):
    plink.write_pgen("c", G)
    expected, file = ncvrs.read_plink("c"), Path(f"c.{ending}")
    variants = expected.variants
    file.write_bytes(change(file.read_bytes()))
    found = ncvrs.read_plink("c")
    assert found.variants.equals(variants)
    assert found.sample_ids == expected.sample_ids


def test_a_long_list_of_variants_is_read_in_blocks(monkeypatch):
    monkeypatch.setattr("ncvrs._input.plink.text.BLOCK", 40)
    plink.write("c", np.tile(G, 8))
    lines = Path("c.bim").read_text().splitlines()
    lines[11], lines[20] = '1 "rs11" 0 1200 A G\n', lines[20].replace("rs20", "rs 20")
    Path("c.bim").write_text("\r\n".join(lines))
    names = [f"rs{' ' * (j == 20)}{j}" for j in range(40)]
    assert ncvrs.read_plink("c").variants.variant.tolist() == names
    # Six words a line on average are not enough.
    Path("c.bim").write_text("\n".join([*lines[:30], "1 a 0 1 A", "G 1 b 0 2 A G", *lines[32:]]))
    with pytest.raises(ValueError, match="line 32, must have 6 fields"):
        ncvrs.read_plink("c")
