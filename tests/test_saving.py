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
from support import problems, saved

FIXTURES = Path(__file__).parent / "fixtures" / "format-1"
kinds = pytest.mark.parametrize("kind", saved.KINDS)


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
    assert_array_equal(*(saved.answers(kind, own, tmp_path) for own in (loaded, result)))
    assert loaded.summary() == result.summary()
    with np.load(file, allow_pickle=False) as archive:
        assert json.loads(archive["manifest.json"])["kind"] == kind
        assert all(archive[name].dtype != object for name in archive.files[1:])


@kinds
def test_files_of_version_1_still_open(kind, tmp_path):
    """These files are never to be written again."""
    expected = json.loads((FIXTURES / "answers.json").read_text("utf-8"))[kind]
    result = ncvrs.load(FIXTURES / f"{kind}.ncvrs")
    assert_allclose(saved.answers(kind, result, tmp_path), expected, rtol=1e-12)
    cv = getattr(result, "cv", result)
    names = getattr(cv, "path", cv).feature_names
    assert names[:5] == ("âge", "site[b]", "site[c]", "<b>x</b>", "n")
    if kind == "cross_validation":
        assert result.path.classes.tolist() == ["well", "sick"]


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
    curves = [own.survival(X, 1, strata=bands[0]) for own in (ncvrs.load(tmp_path / "m"), model)]
    assert_array_equal(*curves)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, file = ncvrs.fit(*problems.simple()), tmp_path / "kept"
    file.write_text("old")
    file.chmod(0o600)
    for failure in (OSError(28, "No space left on device"), KeyboardInterrupt()):

        def fail(*_, failure=failure, **__):
            raise failure

        with monkeypatch.context() as patch:
            patch.setattr(np, "save", fail)
            with pytest.raises(type(failure)):
                path.save(file)
        assert (os.listdir(tmp_path), file.read_text()) == (["kept"], "old")
    (tmp_path / "link").symlink_to(file)
    path.save(tmp_path / "link")
    assert (len(ncvrs.load(file)), file.stat().st_mode & 0o777) == (100, 0o600)
    with pytest.raises(FileNotFoundError, match=r"absent.file"):
        path.save(tmp_path / "absent" / "file")
    with pytest.raises(ValueError, match="is a folder"):
        path.save(tmp_path)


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
        (lambda: edited(b'"version": 1', b'"version": 2'), "version 2, which is newer"),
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


def variants(tree):
    """The tree with each of its values spoilt in turn."""
    yield from (None, -1, 10**30, 1e300, "x", [], {}, {"$array": "2.npy"})
    if isinstance(tree, dict):
        yield from (tree | {key: own} for key, value in tree.items() for own in variants(value))
    elif isinstance(tree, list) and tree:
        yield tree[1:]
        yield from ([own, *tree[1:]] for own in variants(tree[0]))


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
