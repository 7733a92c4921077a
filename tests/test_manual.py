"""The manual's code runs, its site builds, and its reference is whole."""

import dataclasses
import doctest
import html
import inspect
import re
import subprocess
import sys
from pathlib import Path

import ncvrs
import pytest
from matplotlib import pyplot
from support import plink

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "DESCRIPTION.md", *sorted(ROOT.glob("docs/**/*.md"))]
MODULES = [ncvrs, ncvrs.families, ncvrs.penalties, ncvrs.estimators]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name[0] != "_"
}
# Methods and properties, inherited ones too, unless they are another library's.
MEMBERS = {
    f"{name}.{key}": member
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for base in reversed(owner.__mro__)
    if base.__module__.startswith("ncvrs")
    for key, member in vars(base).items()
    if key[0] != "_" and hasattr(member, "__get__") and not re.fullmatch(r"set_\w+_request", key)
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def relative(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=relative)
def test_the_code_of_a_page(page, tmp_path, monkeypatch, capsys):
    """A page's blocks are one program, which prints what its `text` blocks show."""
    if page.name == "genetics.md":
        plink.write_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")

    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    pyplot.close("all")

    def without_figures(text):  # whose last digits depend on the processor
        return " ".join(re.sub(r"[\d.]+", "0", text).split())

    printed = without_figures(capsys.readouterr().out)
    assert all(without_figures(shown) in printed for shown in blocks(page, "text"))


@pytest.mark.parametrize(
    "documented", [*PUBLIC.values(), ncvrs.estimators], ids=lambda x: x.__name__
)
def test_docstring_examples(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(documented.__doc__, {}, "example", None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed


def test_every_argument_and_attribute_is_described():
    missing = []
    for name, documented in (PUBLIC | MEMBERS).items():
        text, names = documented.__doc__.partition("Examples")[0], []
        if inspect.isfunction(documented) and "arguments are those of" not in text:
            names = inspect.signature(documented).parameters
        elif dataclasses.is_dataclass(documented) and "**options" not in text:
            names = [field.name for field in dataclasses.fields(documented)]
        absent = {*names} - {"self", *re.findall(r"\w+", text)}
        missing += [f"{name}: {word}" for word in absent if word[0] != "_"]
    assert not missing


def test_the_readme_links_to_every_page_and_to_nothing_absent():
    links = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {*map(relative, ROOT.glob("docs/*.md"))} <= {*links}


def test_the_description_of_the_packages_needs_no_file_beside_it():
    assert not re.findall(r"\]\((?!https:)", (ROOT / "DESCRIPTION.md").read_text("utf-8"))


def test_the_citation_names_this_release():
    assert f"\nversion: {ncvrs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The HTML of each page, from a strict build."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    pages = folder.rglob("*.html")
    return {page.relative_to(folder).as_posix(): page.read_text("utf-8") for page in pages}


@pytest.fixture(scope="module")
def reference(site):
    return "".join(page for name, page in site.items() if name.startswith("reference/"))


@pytest.mark.harness
def test_every_public_name_is_in_the_reference(reference):
    assert {"ncvrs.Model.family", "ncvrs.estimators.NonconvexCox.fit"} <= {*MEMBERS}
    assert [name for name in PUBLIC | MEMBERS if f'id="{name}"' not in reference] == []


@pytest.mark.harness
def test_the_reference_shows_no_private_name_and_no_raw_markup(reference):
    text = html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", "", reference, flags=re.DOTALL))
    assert re.findall(r"(?<![\w.])_[a-z]\w*|=[A-Z_]{4,}|:(?:func|meth|class):|`|\\\*", text) == []


@pytest.mark.harness
def test_no_star_became_emphasis(site):
    assert [name for name, page in site.items() if re.search(r"\b[λc]</?em>", page)] == []


@pytest.mark.harness
def test_the_site_loads_nothing_from_other_hosts(site):
    assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//', "".join(site.values()))
