"""Data flows one way: no module depends on one that depends on it, or on a higher floor."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from ncvrs import _core

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "python" / "ncvrs"
# Each part of the package, with the others that it may import.
FLOORS = {
    "_base": {"_core"},
    "_core": {"_base"},
    "_input": {"_base", "_core"},
    "_saving": {"_base"},
    "_views": {"_base"},
    "_results": {"_base", "_core", "_input", "_saving", "_views"},
    "penalties": {"_base", "_core", "_input", "_views"},
    "families": {"_base"},
    "_calls": {"_base", "_core", "_input", "_saving", "_results"},
    "estimators": {"_base", "_input", "_results", "_calls"},
}


def rust_modules():
    graph = {}
    for file in (ROOT / "src").rglob("*.rs"):
        name = Path(file.relative_to(ROOT / "src").parts[0]).stem
        if name == "testing":
            continue
        code = re.sub(r"//.*", "", file.read_text("utf-8"))
        # What the root exports would hide where it comes from. Only the bindings may use that.
        assert name == "python" or not re.search(r"\bcrate::[{A-Z]", code), file
        graph.setdefault(name, set()).update({*re.findall(r"\bcrate::([a-z_]+)", code)} - {name})
    return graph


def python_modules():
    """Imports inside functions count, and so do those for type hints and in the stub."""

    def source(path):
        files = (path.with_suffix(".py"), path.with_suffix(".pyi"), path / "__init__.py")
        return next((file for file in files if file.exists()), None)

    graph = {}
    for file in (*PACKAGE.rglob("*.py"), *PACKAGE.glob("*.pyi")):
        graph[file], text = set(), file.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom | ast.Import):
                assert not re.match(r"\w+ ncvrs", ast.unparse(node)), f"absolute import in {file}"
            if isinstance(node, ast.ImportFrom) and node.level:
                base = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                graph[file] |= {source(base / name.name) or source(base) for name in node.names}
    return graph


@pytest.mark.parametrize("modules", [rust_modules, python_modules])
def test_modules_have_no_cycles(modules):
    graph = modules()
    assert sum(map(len, graph.values())) > 50
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" -> ".join(map(str, error.args[1][::-1])))


def test_each_floor_imports_only_those_below():
    def floor(file):
        return Path(file.relative_to(PACKAGE).parts[0]).stem

    graph = python_modules()
    pairs = [(floor(file), floor(other)) for file in graph for other in graph[file]]
    assert {low for high, low in pairs if high != "__init__"} >= {*FLOORS} - {
        "estimators",
        "families",
        "penalties",
    }
    assert [(a, b) for a, b in pairs if a not in (b, "__init__") and b not in FLOORS[a]] == []


def named_families(file):
    """The lines on which a family's name is a value, unless it is an argument's default."""
    tree = ast.parse(file.read_text("utf-8"))
    allowed = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arguments):
            allowed |= {*node.defaults, *node.kw_defaults}
        elif isinstance(node, ast.AnnAssign) and ast.unparse(node.target) == "family":
            allowed.add(node.value)
        elif isinstance(node, ast.ClassDef) and node.name in ("Classifier", "Cox"):
            # These estimators are their families.
            allowed |= {*ast.walk(node)}
    # "gamma" is the penalty's parameter too, so it counts only beside the word "family".
    names = {family.name for family in _core.families()}
    lines = file.read_text("utf-8").splitlines()
    return [
        f"{file.name}:{node.lineno}"
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in names and node not in allowed
        if node.value != "gamma" or re.search(r"family\b", lines[node.lineno - 1].lower())
    ]


def test_the_package_never_asks_which_family_it_has():
    assert named_families(ROOT / "tests" / "support" / "certify.py")
    files = {*PACKAGE.rglob("*.py")} - {PACKAGE / "families.py"}
    assert [line for file in files for line in named_families(file)] == []


def test_only_its_own_module_names_a_family_in_the_crate():
    variants = "|".join(family.name.title().replace("_", "") for family in _core.families())
    for file in (ROOT / "src").rglob("*.rs"):
        is_test = file.stem.startswith("tests") or file.parent.name == "testing"
        if file.relative_to(ROOT / "src").parts[0] != "family" and not is_test:
            code = re.sub(r"//.*", "", file.read_text("utf-8")).partition("mod tests {")[0]
            assert not re.search(rf"\bFamily::({variants})\b", code), file


def test_the_stub_is_true_to_the_extension(tmp_path):
    command = [sys.executable, "-m", "mypy.stubtest", "ncvrs._core", "--concise"]
    (tmp_path / "allowed").write_text("ncvrs._core.__all__")
    command += ["--allowlist", tmp_path / "allowed", "--mypy-config-file", ROOT / "pyproject.toml"]
    command.append("--ignore-unused-allowlist")  # only some versions of mypy miss that name
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
