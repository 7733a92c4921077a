"""Weights out, and scores in another cohort, against plain products and plink2."""

import shutil
import subprocess

import ncvrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from support import plink

N, P = 400, 40
RNG = np.random.default_rng(0)
COUNTS = RNG.binomial(2, [0.2] * 9 + [0.5] * (P - 9), (N, P)).astype(float)
AGE = RNG.standard_normal(N)
Y = COUNTS[:, :10] @ np.linspace(1, 2, 10) + AGE + RNG.standard_normal(N)
COUNTS[RNG.random((N, P)) < 0.02] = np.nan
FILLED, NAMES = plink.imputed(COUNTS), np.array([f"rs{j}" for j in range(P)], object)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def fitted(y=Y, **properties):
    X = ncvrs.read_plink(
        plink.write("a", COUNTS, **properties), covariates=pd.Series(AGE, name="age")
    )
    return X, ncvrs.fit(X, y, max_features=11)[-1]


def cohort(alleles, **properties):
    """`alleles` has those of the first variants. One whose first is not A counts the other."""
    pairs = [*alleles.split(), *["AG"] * P][:P]
    counts = np.where([pair[0] in "GC" for pair in pairs], 2 - COUNTS, COUNTS)
    first, second = zip(*pairs, strict=True)
    return ncvrs.read_plink(plink.write("b", counts, allele_1=first, allele_2=second, **properties))


def test_the_file_of_weights():
    model = fitted()[1]
    model.write_weights("weights.txt")
    table = pd.read_table("weights.txt", dtype={"WEIGHT": str})
    assert table.iloc[3, [0, 1, 3, 4, 5]].tolist() == ["rs3", "A", "G", 1, 400]
    assert_array_equal([*map(float, table.WEIGHT)], model.coef[1:11])
    assert_allclose(table.A1_FREQ, FILLED[:, :10].mean(axis=0) / 2)
    with pytest.warns(UserWarning, match="10 variants of the score go by their place"):
        fitted(sid=["."] * P)[1].write_weights("weights.txt")


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_plink2_gives_the_same_score():
    model, X = fitted()[1], cohort("GA AG GA")
    model.write_weights("weights.txt")
    score = "--score weights.txt 1 2 3 header cols=scoresums --memory 640"
    subprocess.run(f"plink2 --bfile b {score}".split(), check=True, capture_output=True)
    assert_allclose(model.polygenic_score(X), pd.read_table("plink2.sscore").SCORE1_SUM, rtol=1e-5)


def test_swaps_flips_and_other_names_are_put_right():
    X, model = fitted()
    expected = FILLED @ model.coef[1:]
    renamed = {"sid": [f"v{j}" for j in range(P)], "chromosome": ["chr01"] * P}
    moved = {"bp_position": 7 + np.arange(P)}
    assert_allclose(model.polygenic_score(X), expected)
    assert_allclose(
        model.polygenic_score(ncvrs.read_plink(plink.write_pgen("c", COUNTS))), expected
    )
    for match, wrong, properties in (("position", "id", renamed), ("id", "position", moved)):
        other = cohort("GA TC CT AG", **properties)
        assert_allclose(model.polygenic_score(other), expected)
        assert_allclose(model.polygenic_score(other, match), expected)
        with pytest.raises(ValueError, match="only 0 of the model's 10 variants"):
            model.polygenic_score(other, wrong)


def test_absent_variants_take_their_training_means():
    model = fitted()[1]
    cohort("AG AC")
    other = ncvrs.read_plink("b", variants=NAMES != "rs4", samples=np.arange(N) < 30)
    filled = np.where(np.isin(range(P), [1, 4]), FILLED.mean(axis=0), FILLED[:30])
    with pytest.warns(UserWarning, match="lacks 2 of the model's 10 variants.*'rs1', 'rs4'"):
        assert_allclose(model.polygenic_score(other), filled @ model.coef[1:])
    with pytest.raises(ValueError, match=r"only 8 .* below min_overlap=0\.9"):
        model.polygenic_score(other, min_overlap=0.9)


def test_variants_whose_strand_the_alleles_cannot_tell():
    X, model = fitted(allele_2=["T" if j in (0, 1, 9) else "G" for j in range(P)])
    expected = model.polygenic_score(X)
    with pytest.warns(UserWarning, match="strand cannot be told for 3 variants"):
        assert_allclose(model.polygenic_score(cohort("AT AT GA" + " AG" * 6 + " AT")), expected)
    # The first is flipped, which its frequency shows. The last is too common for that.
    expected += (FILLED[:, 9].mean() - FILLED[:, 9]) * model.coef[10]
    with pytest.warns(UserWarning, match="decide it for 2: 'rs0', 'rs1'.*stands in for 1: 'rs9'"):
        assert_allclose(model.polygenic_score(cohort("TA AT TC" + " AG" * 6 + " AT")), expected)


def test_what_is_refused():
    X, model = fitted(np.column_stack([Y, -Y]))
    assert_allclose(model.polygenic_score(X), FILLED @ model.coef[:, 1:].T)
    with pytest.raises(ValueError, match="write_weights is for one outcome"):
        model.write_weights("weights.txt")
    with pytest.raises(TypeError, match="X must be a Plink"):
        model.polygenic_score(FILLED)
    with pytest.raises(ValueError, match="match must be"):
        model.polygenic_score(X, "name")
    with pytest.raises(ValueError, match="polygenic_score is for a model that was fitted to"):
        ncvrs.fit(FILLED, Y)[9].polygenic_score(X)


@pytest.mark.parametrize("index", [0, -1])
@pytest.mark.filterwarnings("ignore:The model has no variant")
def test_a_compact_model_predicts_and_scores(folder, index):
    many = np.tile(COUNTS[:, 10:], 100)
    X = ncvrs.read_plink(plink.write("a", np.hstack([COUNTS, many])), covariates=AGE)
    model = ncvrs.fit(X, Y, max_features=11)[index]
    model.save("whole")
    model.save("compact", compact=True)
    ncvrs.load("compact").save("again")
    sizes = [(folder / name).stat().st_size for name in ("whole", "compact", "again")]
    assert sizes[0] > 20 * sizes[1] == 20 * sizes[2]
    found = ncvrs.load("again")
    assert (found.selected, str(found.summary())) == (model.selected, str(model.summary()))
    assert_array_equal(found.coef, model.coef)
    assert_array_equal(found.predict(X), model.predict(X))
    assert_array_equal(found.polygenic_score(cohort("CT")), model.polygenic_score(cohort("CT")))
    with pytest.raises(ValueError, match="saved with compact=True"):
        found.summary(X, Y)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_tables_and_the_plot_show_where_variants_are(library):
    model = fitted(chromosome=["X"] * 5 + ["2"] * (P - 5))[1]
    frame = model.to_frame(library=library)
    columns = [list(frame[name])[1] for name in ("chromosome", "position", "counted_allele")]
    assert columns == ["X", 100, "A"]
    assert "2:600" in model.summary()
    ax = model.plot_variants(Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "X"]
    x, y = ax.lines[-1].get_data()
    assert_array_equal(y, model.coef[1:11])
    assert_array_equal(np.argsort(x), [5, 6, 7, 8, 9, 0, 1, 2, 3, 4])
