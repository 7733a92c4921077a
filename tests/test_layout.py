"""Data flows one way: no module depends on one that depends on it."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def rust_modules():
    graph = {}
    for file in (ROOT / "src").rglob("*.rs"):
        name = Path(file.relative_to(ROOT / "src").parts[0]).stem
        code = re.sub(r"//.*", "", file.read_text("utf-8"))
        # What the root exports would hide where it comes from. Only the bindings may use that.
        assert name == "python" or not re.search(r"\bcrate::[{A-Z]", code), file
        graph.setdefault(name, set()).update({*re.findall(r"\bcrate::([a-z_]+)", code)} - {name})
    return graph


def imports(node):
    """Those that are made when the code runs."""
    if isinstance(node, ast.ImportFrom) and node.level:
        yield node
    is_for_types = isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from imports(child)


def python_modules():
    def source(path):
        return next(
            (f for f in (path.with_suffix(".py"), path / "__init__.py") if f.exists()), None
        )

    graph = {}
    for file in (ROOT / "python").rglob("*.py"):
        graph[file] = set()
        for node in imports(ast.parse(file.read_text("utf-8"))):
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
