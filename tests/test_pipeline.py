"""params.yaml, the stage runner, and the committed results."""

import ast
import re

import nbformat
import papermill
import pytest

import ptlpinn as ptl
from study.benchmarks.rows import work_precision
from study.experiments import fits
from study.experiments.cases import ROWS
from study.pipeline import outputs, params, stage
from study.pipeline.outputs import ROOT

TEXT = """\
regimes:
  mine: {learning_rate: 0.001, steps: 1000}
tables:
  tol: 0.001
  points: [50, 100]
"""


def injected(text, folder):
    (folder / "params.yaml").write_bytes(text.encode())
    given = params.read(folder / "params.yaml")
    return stage.parameters("pretrain", "mine", given), stage.parameters("06_tables", None, given)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("0.001", "1e-3").replace("1000", "1e3"),
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        "# Poincaré, ζ\n" + TEXT,
    ],
)
def test_files_as_people_save_them(text, tmp_path):
    assert repr(injected(text, tmp_path)) == repr(injected(TEXT, tmp_path))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("steps", "stpes", "regimes.mine: unknown setting 'stpes'"),
        ("1000", "many", "regimes.mine: steps"),
        ("tol:", "toll:", "tables 'toll'; did you mean 'tol'"),
        ("tol: 0.001", "tol: -1", "tables.tol"),
        ("[50, 100]", "50", "tables.points"),
        ("tables", "tabels", "did you mean 'tables'"),
        ("[50, 100]", "[50", "not valid YAML"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        injected(TEXT.replace(old, new), tmp_path)


def test_every_parameter_has_a_check():
    for path in set(stage.SOURCE.glob("*.ipynb")) - {stage.SOURCE / "pretrain.ipynb"}:
        assert set(papermill.inspect_notebook(str(path))) <= set(params.CHECKS), path.name


def test_a_failed_stage_loses_nothing(tmp_path, monkeypatch):
    code = "from study.pipeline import outputs; outputs.save({'new': 1}, 'kept'); assert order < 9"
    notebook = nbformat.read(stage.SOURCE / "04_pdes.ipynb", 4)
    notebook.cells[2:] = [nbformat.v4.new_code_cell(code)]
    nbformat.write(notebook, tmp_path / "04_pdes.ipynb")
    monkeypatch.setattr(stage, "ROOT", tmp_path)
    monkeypatch.setattr(stage, "SOURCE", tmp_path)
    kept = tmp_path / "data/results/kept.json"
    kept.parent.mkdir(parents=True)
    kept.write_text("old")
    (tmp_path / "params.yaml").write_text("pdes: {order: 9}")
    with pytest.raises(papermill.PapermillExecutionError):
        stage.main("04_pdes")
    assert kept.read_text() == "old"
    (tmp_path / "params.yaml").write_text("pdes: {order: 8}")
    stage.main("04_pdes")
    assert "new" in kept.read_text()


def test_a_notebook_run_by_hand_writes_to_scratch(monkeypatch, tmp_path):
    monkeypatch.delenv("PTLPINN_OUTPUT", raising=False)
    monkeypatch.setattr(outputs, "ROOT", tmp_path)
    assert outputs.destination("figures/a.png") == tmp_path / "scratch/figures/a.png"


@pytest.mark.parametrize("name", ["smooth", "stiff"])
def test_training_beats_the_initialisation(name):
    trained = ptl.load_backbone(name)
    untrained = ptl.pretrain(progress=False, **{**trained.settings, "steps": 0})
    after, before = (fits.error(fits.fitted(b), fits.exact(b)) for b in (trained, untrained))
    assert 100 * after < before


def test_every_contender_solves_the_same_problem():
    entries = work_precision(ROWS["lotka_volterra"], [1e-6], 16, 1)
    assert {"ptlpinn", "Compiled DP5", "DOP853"} <= {entry["contender"] for entry in entries}
    assert all(entry["error"] < 2e-6 for entry in entries)


def test_the_random_study():
    summary = outputs.load("reliability")
    assert summary["wrong_successes"] == 0 and summary["share_of_regular_solved"] >= 0.95
    assert summary["share_of_false_failures"] < 0.01


def test_the_method_page_points_at_real_code():
    page = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(\w+/\w+\.py)` \| (`.*`) \|", page)
    assert len(rows) > 20
    for file, names in rows:
        tree = ast.parse((ROOT / "ptlpinn" / file).read_text(encoding="utf-8"))
        defined = {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        assert set(re.findall(r"\w+", names)) <= defined, file
