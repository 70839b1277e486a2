"""nbval on the result notebooks, and small runs of those that train or time."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from study.pipeline import params, stage
from study.pipeline.outputs import ROOT

SMALL = {
    "pretrain": dict(name="small", settings=dict(steps=5)),
    "seeds": dict(seeds=[0]),
    "transfer": dict(max_steps=20, pretraining_steps=5),
    "timing": dict(rounds=2, highest_order=2),
    "benchmark": dict(
        rows=["zeta_0.4", "wave"],
        accuracies=[1e-3],
        members=16,
        field_members=16,
        widths=[16],
        sweep=100,
        rounds=2,
    ),
    "heads": dict(seeds=[0], steps=5),
    "race": dict(problems=1, rounds=2),
    "stress": dict(problems=10),
    "08_own_equation": dict(steps=5),
    "09_fit": dict(chains=8, steps=8, rounds=2),
}
SOURCES = sorted(path.stem for path in stage.SOURCE.glob("*.ipynb"))
SOURCES.remove("authors")  # which needs a download


def nbval(path, folder):
    environment = os.environ | {
        "PTLPINN_OUTPUT": str(folder),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *options, path]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", [name for name in SOURCES if name not in SMALL])
def test_committed_outputs(name, tmp_path):
    result = nbval(ROOT / "notebooks" / f"{name}.ipynb", tmp_path)
    assert result.returncode == 0, result.stdout


def test_an_altered_number_fails_validation(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/01_tour.ipynb", 4)
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    printed = next(output for output in outputs if "MAE" in output.get("text", ""))
    digit = printed.text.index("e-") - 1
    printed.text = (
        f"{printed.text[:digit]}{(int(printed.text[digit]) + 1) % 10}{printed.text[digit + 1 :]}"
    )
    nbformat.write(notebook, tmp_path / "altered.ipynb")
    result = nbval(tmp_path / "altered.ipynb", tmp_path)
    assert result.returncode == 1 and "Cell outputs differ" in result.stdout


@pytest.mark.parametrize("name", SMALL)
def test_small_runs(name, tmp_path):
    given = (
        {}
        if name == "pretrain"
        else stage.parameters(name, None, params.read(ROOT / "params.yaml"))
    )
    done = stage.execute(name, given | SMALL[name], tmp_path)
    assert all(cell.execution_count for cell in done.cells if cell.cell_type == "code")
    assert name == "08_own_equation" or list(tmp_path.glob("data/results/**/*.*"))


@pytest.mark.parametrize(
    "path",
    sorted(ROOT.glob("notebooks/[0-9]*.ipynb")) + sorted(ROOT.glob("notebooks/runs/*.ipynb")),
    ids=lambda p: p.stem,
)
def test_executed_and_clean(path):
    """nbval would pass a cell that was never run."""
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert not any(output.get("name") == "stderr" for cell in cells for output in cell.outputs)
    assert "site-packages" not in path.read_text(encoding="utf-8")
