"""Saved results come back whole, and damaged files are refused by name."""

import dataclasses
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import ncvrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import plink, problems, saved

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"
kinds = pytest.mark.parametrize("kind", saved.VERSIONS[3])


def assert_same(a, b):
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, np.ndarray):
        assert_array_equal(a, b, strict=True)
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        assert a == b


@kinds
def test_a_result_comes_back_whole(kind, tmp_path):
    result, file = saved.make(kind, tmp_path), tmp_path / "out" / "no ending"
    file.parent.mkdir()
    result.save(file)
    assert os.listdir(file.parent) == ["no ending"]
    loaded = ncvrs.load(str(file))
    assert_same(loaded, result)
    assert_array_equal(*(saved.answers(kind, version, tmp_path) for version in (loaded, result)))
    assert loaded.summary() == result.summary()
    with np.load(file, allow_pickle=False) as archive:
        assert json.loads(archive["manifest.json"])["kind"] == kind or kind not in saved.KINDS
        assert all(archive[name].dtype != object for name in archive.files[1:])


@pytest.mark.parametrize(
    ("version", "kind"), [(k, kind) for k, kinds in saved.VERSIONS.items() for kind in kinds]
)
def test_files_of_released_versions_still_open(version, kind, tmp_path):
    """These files are never to be written again."""
    folder = FIXTURES.with_name(f"format-{version}")
    expected = json.loads((folder / "answers.json").read_text("utf-8"))[kind]
    result = ncvrs.load(folder / f"{kind}.ncvrs")
    assert_allclose(saved.answers(kind, result, tmp_path), expected, rtol=1e-12)
    cv = getattr(result, "cv", result)
    names = getattr(cv, "path", cv).feature_names
    assert names[:5] == ("âge", "site[b]", "site[c]", "<b>x</b>", "n")
    if kind == "cross_validation":
        assert result.path.classes.tolist() == ["well", "sick"]


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_cross_validation_gains_what_can_be_known(version, tmp_path):
    cv = ncvrs.load(FIXTURES.with_name(f"format-{version}") / "gamma_search.ncvrs").cv
    [candidate] = cv.candidates
    assert (candidate.penalty, candidate.gamma) == ("scad", cv.path.gamma)
    assert_array_equal(candidate.mean, cv.mean)
    assert np.isnan(cv.paired_se).all()
    assert (cv.path.dispersion, "paired" in cv.summary()) == (1, False)
    cv.save(tmp_path / "again")
    assert_same(ncvrs.load(tmp_path / "again"), cv)


def test_files_of_version_2_keep_what_it_added():
    def load(kind):
        return ncvrs.load(FIXTURES.with_name("format-2") / f"{kind}.ncvrs")

    cv, weight = load("groups"), 1.5 + np.cos(saved.ROWS)
    assert (cv.best.feature_groups[1:3], [*cv.scores]) == (("site", "site"), ["r2"])
    with pytest.warns(UserWarning, match="cross-validated with groups"):
        found = ncvrs.intervals(cv.best, saved.FRAME, saved.SIGNAL, sample_weight=weight)
    assert found.variance == "robust"
    with pytest.warns(UserWarning, match="no training row had"):
        cv.predict(saved.FRAME.assign(site="d"))
    with pytest.warns(UserWarning, match="weight_kind"):
        assert "On a bound: 'âge'" in load("bounds").select().summary()
    assert load("classes").path.classes.tolist() == ["low", "mid", "top"]
    assert load("outcomes").outcome_names == ("a", "b")
    assert load("compact").feature_names[5:] == ("", "rs1", "")
    assert all(phrase in load("refit").summary() for phrase in ("90% interval", "in 24 groups"))


@pytest.mark.parametrize(
    "labels",
    [[False, True], [-1, 1], [0.0, 1.0], ["no", "yes"], [b"a", b"b"], np.array([0, 1], "M8[D]")],
)
def test_labels_keep_their_type_and_a_loaded_model_serves_inference(labels, tmp_path):
    X, y = problems.simple("binomial")
    y = np.array(labels)[y.astype(int)]
    model = ncvrs.fit(X, y, family="binomial")[20]
    model.save(tmp_path / "m")
    loaded = ncvrs.load(tmp_path / "m")
    assert_array_equal(loaded.predict(X, "class"), model.predict(X, "class"), strict=True)
    assert loaded.summary(X, y) == model.summary(X, y)


def test_strata_of_any_type_and_an_empty_model(tmp_path):
    X, y = problems.simple("cox")
    bands = pd.cut(X[:, 1], [-9, 0, 9])
    model = ncvrs.fit(X, y, family="cox", strata=bands)[0]
    model.save(tmp_path / "m")
    curves = [
        version.survival(X, 1, strata=bands[0]) for version in (ncvrs.load(tmp_path / "m"), model)
    ]
    assert_array_equal(*curves)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, file = ncvrs.fit(*problems.simple()), tmp_path / "kept"
    file.write_text("old")
    for failure in (OSError(28, "No space left on device"), KeyboardInterrupt()):

        def fail(*_, failure=failure, **__):
            raise failure

        with monkeypatch.context() as patch:
            patch.setattr(np, "save", fail)
            with pytest.raises(type(failure)):
                path.save(file)
        assert (os.listdir(tmp_path), file.read_text()) == (["kept"], "old")
    with pytest.raises(FileNotFoundError, match=r"absent[/\\]+file"):
        path.save(tmp_path / "absent" / "file")
    with pytest.raises(ValueError, match="is a folder"):
        path.save(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes, and restricts links")
def test_saving_follows_a_link_and_keeps_the_mode(tmp_path):
    path, file = ncvrs.fit(*problems.simple()), tmp_path / "kept"
    file.write_text("old")
    file.chmod(0o600)
    (tmp_path / "link").symlink_to(file)
    path.save(tmp_path / "link")
    assert (len(ncvrs.load(file)), file.stat().st_mode & 0o777) == (100, 0o600)


def zipped(members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def members(kind="path"):
    with zipfile.ZipFile(FIXTURES / f"{kind}.ncvrs") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(old, new):
    return zipped({name: data.replace(old, new) for name, data in members().items()})


def npy(array=None, **header):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, header) if header else np.save(stream, array)
    return zipped(members() | {"0.npy": stream.getvalue()})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "was not saved by ncvrs"),
        (lambda: pickle.dumps(print), "was not saved by ncvrs"),
        (lambda: zipped({"x.npy": b""}), "was not saved by ncvrs"),
        (lambda: zipped({"manifest.json": b"[]"}), "was not saved by ncvrs"),
        (lambda: zipped(members())[:-30], "is cut short"),
        (lambda: edited(b'"version": 1', b'"version": 4'), "version 4, which is newer"),
        (lambda: edited(b'"cox"', b'"gamma"'), "is damaged"),
        (lambda: edited(b'"mcp"', b'"new"'), "is damaged: penalty must be"),
        (lambda: zipped(members()).replace(b'"site"', b'"sate"'), "is damaged: Bad CRC"),
        (lambda: zipped({"manifest.json": b"[" * 10**5}), "is damaged"),
        (lambda: zipped(members() | {"x": bytes(2**25)}, zipfile.ZIP_DEFLATED), "it declares"),
        (lambda: npy(descr="<i8", fortran_order=False, shape=(10**12,)), "declares the shape"),
        (lambda: npy(np.array([print])), "holds object"),
        (lambda: npy(np.array([0, 1, 2, 99])), "its support does not fit"),
    ],
)
def test_a_bad_file_is_refused_by_name(content, cause, tmp_path):
    (tmp_path / "bad.ncvrs").write_bytes(content())
    with pytest.raises(ValueError, match=rf"bad\.ncvrs .*{cause}"):
        ncvrs.load(tmp_path / "bad.ncvrs")


def with_entry(kind, place, value):
    """`place` is a dotted path into the manifest. A function maps the array that is there."""
    files = members(kind)
    tree = holder = json.loads(files["manifest.json"])
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in parents:
        holder = holder[key]
    if callable(value):
        name = holder[last]["$array"]
        value = value(np.load(io.BytesIO(files.pop(name))))
    if isinstance(value, np.ndarray):
        np.save(stream := io.BytesIO(), value)
        files["new.npy"], value = stream.getvalue(), {"$array": "new.npy"}
    holder[last] = value
    return zipped(files | {"manifest.json": json.dumps(tree)})


def assert_refused(content, cause, folder):
    (folder / "bad.ncvrs").write_bytes(content)
    with pytest.raises(ValueError, match=rf"bad\.ncvrs is damaged: .*{cause}") as caught:
        ncvrs.load(folder / "bad.ncvrs")
    message = str(caught.value).removeprefix(str(folder))
    assert message.isprintable()
    assert len(message) < 300


@pytest.mark.parametrize(
    ("kind", "place", "value", "cause"),
    [
        ("path", "data.shape", [48], "its shape"),
        ("path", "data.columns.0", 3, "its list of columns"),
        ("path", "data.feature_names.1", "n", "its feature_names"),
        ("path", "result.support", {"$array": []}, "for the name of an array"),
        ("path", "result.options.tol", "x" * 5000, "tol must be a number"),
        ("path", "result.options.gamma", 10**400, "NaN or too large"),
        ("path", "result.options.n_lambdas", np.arange(2), "its n_lambdas"),
        ("path", "result.options.lambdas", np.array([True]), "its lambdas"),
        ("path", "result.options.penalty_factor", np.negative, "its penalty_factor"),
        ("path", "result.lambdas", lambda a: a - 9, "its lambdas"),
        ("path", "result.aic", lambda a: a.astype("f4"), "its aic"),
        ("path", "result.intercept", lambda a: a + np.inf, "its intercept"),
        ("path", "result.n_nonzero", lambda a: a + 99, "its n_nonzero"),
        ("path", "result.support_scale", np.negative, "its support_scale"),
        ("path", "result.locally_convex", np.arange(5) > 2, "its locally_convex"),
        ("path", "result.locally_convex", np.full(5, 2, "u1").view(bool), "no values of type"),
        ("path", "result.baseline.log_steps", lambda a: a - np.inf, "its log_steps"),
        ("path", "result.baseline.end", -1.0, "its baseline"),
        ("model", "result.lam", -1.0, "its lam "),
        ("model", "data.variants.means", lambda a: a + 3, "its means"),
        ("cross_validation", "data.classes", "ab", "its classes"),
        ("cross_validation", "data.classes", ["a", "a"], "its classes"),
        ("cross_validation", "data.classes", [0, np.inf], "NaN or too large"),
        ("cross_validation", "data.classes", np.array([1, 2**30], "u4").view("U1"), "no values"),
        ("cross_validation", "data.classes", np.arange(2).view("M8"), "no plain array"),
        ("cross_validation", "result.measure", "$\\x{$", "its measure"),
        ("cross_validation", "result.se", np.negative, "its se "),
        ("cross_validation", "result.fold_ids", lambda a: a + 1, "its fold_ids"),
        ("gamma_search", "result.trials.0", 1, "its list of trials"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_entry_that_no_fit_gives_is_refused(kind, place, value, cause, tmp_path):
    assert_refused(with_entry(kind, place, value), cause, tmp_path)


def test_a_lasso_that_is_not_convex_is_refused(tmp_path):
    content = edited(b'"mcp", "gamma": 3.0', b'"lasso", "gamma": null')
    assert_refused(content, "its locally_convex", tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"(5,), }", b"(5L,),}", "lacks the header"),
        (b"(5,), }", b"(5*1,)}", "lacks the header"),
        (b"'<i8'", b"()   ", "lacks the header"),
        (b"'<i8'", b"'|a8'", "no plain array"),
        (b"'<i8'", b"'\\d\x1b'", "no plain array"),
        (b'"site"', b'"\xff"', "manifest.json is not JSON"),
        (b"37.0", b"1e999", "NaN or too large"),
        (b"37.0", b"9" * 5000, "NaN or too large"),
        (b"37.0", b"[" * 10**5, "nested too deeply"),
    ],
    ids=range(9),
)
def test_text_that_does_not_parse_is_refused_in_plain_words(old, new, cause, tmp_path):
    assert_refused(edited(old, new), cause, tmp_path)


def test_a_manifest_cannot_swell_in_memory(tmp_path):
    bomb = {"manifest.json": b"[" + b"[]," * 10**6 + b"0]"}
    assert_refused(zipped(bomb, zipfile.ZIP_DEFLATED), "values, too many", tmp_path)


def test_a_wide_model_opens_once_zipped_again(tmp_path):
    genotypes = ncvrs.read_plink(plink.write(tmp_path / "set", np.eye(4, 20_000)))
    ncvrs.fit(genotypes, [1, 2, 3, 5], n_lambdas=2)[-1].save(file := tmp_path / "wide")
    with zipfile.ZipFile(file) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    file.write_bytes(zipped(files, zipfile.ZIP_DEFLATED))
    assert ncvrs.load(file).n_features == 20_000


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_but_true_results_open(family, scale, tmp_path):
    X, y = problems.simple(family)
    X[:, -1] = 0
    weight = np.arange(len(X)) % 3 / 7
    options = {"family": family, "sample_weight": weight, "n_lambdas": 8, "folds": 3}
    cv = ncvrs.cross_validate(X * scale, y, **options)
    for result in (cv, cv.best):
        result.save(tmp_path / "f")
        assert_same(ncvrs.load(tmp_path / "f"), result)


def variants(tree):
    """The tree with each of its values spoilt in turn."""
    yield from (None, -1, 10**30, 1e300, "x", [], {}, {"$array": "2.npy"})
    if isinstance(tree, dict):
        yield from (
            tree | {key: spoilt} for key, value in tree.items() for spoilt in variants(value)
        )
    elif isinstance(tree, list) and tree:
        yield tree[1:]
        yield from ([spoilt, *tree[1:]] for spoilt in variants(tree[0]))


@pytest.mark.parametrize("kind", saved.KINDS[:3])
def test_any_spoilt_entry_is_refused_or_harmless(kind, tmp_path):
    files, refused = members(kind), 0
    trees = [*variants(json.loads(files["manifest.json"]))]
    for tree in trees:
        (tmp_path / "f").write_bytes(zipped(files | {"manifest.json": json.dumps(tree)}))
        try:
            result = ncvrs.load(tmp_path / "f")
            assert result.summary()
            saved.answers(kind, result, tmp_path)
        except (ValueError, TypeError):
            refused += 1
    assert refused > 0.8 * len(trees)
