"""The package imports lazily, and the examples and benchmarks run, on every instruction set."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import ncvrs
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]


def run(*arguments, folder=ROOT, encoding="cp1252"):
    """That encoding, which lacks λ, is what Windows gives to a pipe in the West."""
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests"), "PYTHONIOENCODING": encoding}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding=encoding
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def bench(name, *arguments):
    return run(f"benches/{name}.py", *arguments, encoding="utf-8")


def test_importing_loads_no_other_library():
    code = "import numpy, sys\nold = {*sys.modules}\nfrom ncvrs import *\n"
    loaded = run("-c", code + "print(*{*sys.modules} - old)").split()
    libraries = {name.partition(".")[0] for name in loaded}
    assert libraries - sys.stdlib_module_names - {"numpy"} == {"ncvrs"}


def test_names_are_listed_at_once_and_loaded_on_first_use():
    assert "ncvrs._calls" not in run("-c", "import ncvrs, sys; print(*sys.modules)").split()
    assert set(run("-c", "import ncvrs; print(*dir(ncvrs))").split()) >= {*ncvrs.__all__}
    typed = re.findall(r"import (\w+) as \1", Path(ncvrs.__file__).read_text("utf-8"))
    assert {*typed} == {*ncvrs.__all__, "estimators"}


@pytest.mark.parametrize("name", ["load", "read_plink", "penalties", "Model", "intervals"])
def test_any_name_may_be_used_first(name):
    assert name in run("-c", f"import ncvrs; print(ncvrs.{name})")


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/from_frame_to_file.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "<table>" in nbformat.writes(notebook)
    assert "bmi" in ncvrs.load(tmp_path / "diabetes.ncvrs").selected


def test_the_demo(tmp_path):
    output = run(ROOT / "examples/demo.py", folder=tmp_path)
    assert (tmp_path / "build/demo.png").stat().st_size > 10_000
    errors = re.search(r"(\d+) errors? in (\d+) held-out", output)
    assert int(errors[1]) < 0.1 * int(errors[2])


def test_the_leukemia_example(shared):
    output = run("examples/leukemia.py", shared / "data" / "golub.npz")
    assert "X95735_at" in output
    assert re.search(r"\d+ errors? in 34", output)


def test_the_survival_example(shared, tmp_path):
    example, picture = "examples/breast_cancer_survival.py", tmp_path / "curves.png"
    output = run(example, shared / "data" / "nki70.npz", "--picture", picture)
    low, high = (
        int(re.findall(rf"{end} risk.* (\d+)%$", output, re.M)[0]) for end in ("low", "high")
    )
    assert low > high
    assert picture.stat().st_size > 10_000


@pytest.mark.harness
def test_the_studies_in_quick_mode(shared, tmp_path):
    run("-m", "paper", "--quick", "--data", shared / "data", "--out", tmp_path)
    assert len(list(tmp_path.glob("*.md"))) == 8
    assert len(list(tmp_path.glob("*.png"))) == 6
    assert (tmp_path / "leukemia.md").read_text("utf-8").count("| yes |") == 4


@pytest.mark.harness
def test_a_study_without_its_data_is_skipped(tmp_path):
    (tmp_path / "snp_mice.npz").write_text("not an archive")
    output = run("-m", "paper", "leukemia", "genetic", "--data", tmp_path, "--out", tmp_path)
    assert "Skipped: this study needs golub.npz" in output
    assert "snp_mice.npz is unusable" in output


@pytest.mark.harness
def test_the_calibration_study():
    replicate = "replicate('cox, strata', (400, 60), 0, 'mcp', 0)"
    code = f"from calibration import *; print(cells(mean_of([{replicate}])))"
    assert run("-c", code, folder=ROOT / "benches").count(" / ") == 9
    code = "from error_rates import *; run = replicate(cases()['5 visits of 100, cox'], 'mcp', 0); "
    code += "print(cells({key: np.array(values) for key, values in run.items()}))"
    assert run("-c", code, folder=ROOT / "benches").count(" / ") == 5


@pytest.mark.harness
def test_the_studies_of_published_numbers():
    output = bench("publishing", "effects", "intervals", "--replicates", 2)
    assert output.count("| cox | ") == 8


@pytest.mark.harness
def test_the_study_of_the_search():
    assert "| all | 5 |" in bench("search", "--first", 1, "--count", 5)


@pytest.mark.skipif(sys.platform != "linux", reason="this benchmark forks")
@pytest.mark.harness
def test_the_race_to_a_chosen_model():
    output = bench("choose", "cox-omics", "--only", "select")
    assert re.search(r"\| cox-omics \| [\d.]+ \([\d.]+\) \|", output)


@pytest.mark.harness
def test_the_race_on_real_data(shared, tmp_path):
    options = "--splits", 1, "--panels", 5, "--no-peers", "--kept", tmp_path / "kept"
    output = bench("accuracy", "prostate", "sparse-tall", *options, "--chart", tmp_path / "a.png")
    assert re.search(r"\| sparse \| auto \| 0\.\d+ ", output)
    assert "| tall | refitted lasso |" in output
    assert (tmp_path / "a.png").exists()


@pytest.mark.harness
def test_the_race():
    output = bench("race", "linear-paper", "--only", "MCP", "SCAD")
    assert re.search(r"\| linear-paper \| \d+ \(\de-\d+, 100\) \|", output)
    assert "SCAD / MCP" in output


def test_the_digits_are_told_apart(tmp_path):
    output = run("examples/digits.py", tmp_path / "digits.png")
    assert float(re.search(r"other half: ([\d.]+)%", output)[1]) < 8
    assert (tmp_path / "digits.png").stat().st_size > 10_000


def test_the_additive_model_finds_the_true_functions(tmp_path):
    output = run("examples/additive_model.py", tmp_path / "additive.png")
    assert "on 4 terms" in output
    assert "age, dose and hour are curved, and weight is linear" in output
    assert (tmp_path / "additive.png").stat().st_size > 10_000


@pytest.mark.harness
def test_the_race_of_groups():
    output = bench("groups", "cox", "--only", "lasso")
    assert re.search(r"\| cox \| \d+ \(\de-06, 100\) \|", output)
