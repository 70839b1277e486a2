"""params.yaml, the stage runner, and the committed results."""

import ast
import importlib.util
import json
import os
import re
import shlex
import subprocess
import sys

import nbformat
import numpy as np
import papermill
import pytest

import ptlpinn as ptl
from study.benchmarks.rows import work_precision
from study.paper import fits
from study.paper.cases import ROWS
from study.pipeline import outputs, params, stage
from study.pipeline.outputs import ROOT

STAGES = params.read(ROOT / "dvc.yaml")["stages"]
TEXT = """\
regimes:
  mine: {learning_rate: 0.001, steps: 1000}
tables:
  tol: 0.001
  points: [50, 100]
"""


def injected(text, folder):
    (folder / "params.yaml").write_bytes(text.encode())
    params.check(given := params.read(folder / "params.yaml"))
    return stage.parameters("pretrain", "mine", given), stage.parameters("07_tables", None, given)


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
        ("tables:", "timing: {order: 3}\ntables:", "timing.order is 3 but tables.order is 5"),
        ("tables:", "timing: {tol: 0.01}\ntables:", "delete timing.tol"),
        ("tables:", "race: {rounds: 3}\ntables:", "unknown section 'race'"),
        ("mine:", "2:", 'write "2", in quotes'),
        ("mine:", "v1.2:", "may hold letters"),
        ("tables:", "resonance: {epsilon: 1, epsilon_of_figure_14: 1}\ntables:", "keep one"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        injected(TEXT.replace(old, new), tmp_path)


def test_the_timing_follows_the_tables():
    given = params.read(ROOT / "params.yaml")
    given["tables"] |= dict(order=3, tol=1e-4)
    timing = stage.parameters("timing", None, given)
    assert (timing["order"], timing["tol"]) == (3, 1e-4)
    assert "tables" in STAGES["time_solves"]["params"]


def test_the_erratum_on_order_5_ignores_the_order_of_the_tables(tmp_path):
    """Notebook 8 is run on results in which the tables have another order, and other errors."""
    other = """
from study.pipeline import outputs
committed = outputs.load
changes = {"tables/table2": lambda table: table.assign(floor=1.7e-3)}
changes["timing/settings"] = lambda settings: settings | {"order": 3}
outputs.load = lambda name: changes.get(name, lambda same: same)(committed(name))
"""
    cells = nbformat.read(stage.SOURCE / "08_verdicts.ipynb", 4).cells
    code = "\n".join([other, *(cell.source for cell in cells if cell.cell_type == "code")])
    environment = os.environ | {"PTLPINN_OUTPUT": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)
    page = (tmp_path / "docs/reproduction.md").read_text(encoding="utf-8")
    assert "exact order-5 series from sin(πx/L), which is 4.5e-04" in page and "at order 3" in page


def test_regimes_of_any_name_and_empty_sections(tmp_path):
    (tmp_path / "params.yaml").write_text('regimes:\n  my slow: {steps: 7}\n  "2":\nodes:\n')
    params.check(given := params.read(tmp_path / "params.yaml"))
    assert stage.parameters("03_odes", None, given) == {}
    do = {key: STAGES["pretrain"]["do"][key] for key in ("cmd", "params")}
    pipeline = {"stages": {"pretrain": {"foreach": "${regimes}", "do": do}}}
    (tmp_path / "dvc.yaml").write_text(json.dumps(pipeline))
    for command in (["init", "--no-scm"], ["repro", "--dry"]):
        options = dict(cwd=tmp_path, env=os.environ | {"DVC_NO_ANALYTICS": "1"}, text=True)
        printed = subprocess.check_output([sys.executable, "-m", "dvc", *command], **options)
    calls = [shlex.split(line)[4:] for line in printed.splitlines() if line.startswith("> ")]
    assert [stage.parameters(*call, given) for call in calls] == [
        {"name": "my slow", "settings": {"steps": 7}},
        {"name": "2", "settings": {}},
    ]


ENGINE_NAMES = {"solve", "Solver", "Solution", "ConvergenceWarning"}  # which load it on first use


def imported(code, package=""):
    """The project's files that some code imports."""
    tree = ast.parse(code)
    if package == "ptlpinn":  # its import of the engine is for type checkers alone
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ptl":
            names = [f"ptlpinn.{node.attr}"]
        for name in names:
            if name.startswith("ptlpinn.") and name[8:] in ptl.__all__:
                yield ROOT / "ptlpinn/__init__.py"
                name = "ptlpinn.engine.api" if name[8:] in ENGINE_NAMES else name
            path = ROOT / name.replace(".", "/")
            if path.with_suffix(".py").exists():
                yield path.with_suffix(".py")
            elif (path / "__init__.py").exists() and (
                name != "ptlpinn" or isinstance(node, ast.Import)
            ):
                yield path / "__init__.py"


def test_the_first_part_depends_on_the_core_alone():
    """`make paper` runs the stages as far as judge_claims, in the order of dvc.yaml."""
    names = list(STAGES)
    first, second = np.split(names, [names.index("judge_claims") + 1])
    later = [out for name in second for entry in STAGES[name]["outs"] for out in entry]
    later += ["ptlpinn/engine", "data/backbones/smooth.npz", "data/backbones/stiff.npz"]
    for name in first:
        for dep in STAGES[name].get("do", STAGES[name])["deps"]:
            assert not [path for path in later if (ROOT / path).is_relative_to(ROOT / dep)], name
    assert all("ptlpinn" in STAGES[name]["deps"] for name in second)
    assert set(ptl.engine.api.__all__) & set(ptl.__all__) == ENGINE_NAMES


@pytest.mark.parametrize("name", [name for name in STAGES if name != "check_params"])
def test_a_stage_depends_on_all_the_code_that_it_runs(name):
    entry = STAGES[name].get("do", STAGES[name])
    deps = [ROOT / dep for dep in entry["deps"]]
    assert deps[0] == stage.SOURCE / f"{entry['cmd'].split()[3]}.ipynb"
    cells = [cell.source for cell in nbformat.read(deps[0], 4).cells if cell.cell_type == "code"]
    waiting, found = set(imported("\n".join(cells))), set()
    while waiting:
        found.add(path := waiting.pop())
        package = ".".join(path.relative_to(ROOT).parent.parts)
        waiting |= set(imported(path.read_text(encoding="utf-8"), package)) - found
    if name == "pretrain":  # of the plumbing it uses only the writing of its files
        found = {path for path in found if path.parent != ROOT / "study/pipeline"}
        assert ROOT / "ptlpinn" not in deps
        assert [dep for dep in deps if "study" in dep.parts] == [ROOT / "study/paper/fits.py"]
    assert found and not [path for path in found if not any(map(path.is_relative_to, deps))]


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
    pdes, sweeps = outputs.load("stress/pdes"), outputs.load("stress/sweeps")
    assert (pdes.success & (pdes.error < pdes.tol)).mean() > 0.95 and not summary["wrong_pdes"]
    assert sweeps.fitted.sum() > 0.2 * sweeps.members.sum() and sweeps.worst.max() < 1


def test_the_committed_figures_show_what_the_notebooks_say():
    errors, tuned = outputs.load("odes/fig06"), outputs.load("tuned/figures").tuned[:3]
    released = outputs.load("authors/scores").set_index("case").value
    assert (errors.paper < [1e-2, released["6b"], 1e-2]).all() and (tuned < errors.paper).all()
    assert outputs.load("pretraining/fig03").query("model == 'overdamped'").mae.max() < 2.5e-2
    blow_up = outputs.load("tuned/blow_up")
    assert blow_up["ptlpinn"] == pytest.approx(blow_up["reference"], abs=0.01)
    for scores in (
        outputs.load("seeds/scores").query("seed == 0 and trained"),
        outputs.load("authors/scores"),
    ):
        s = scores.set_index("case").value
        assert s["lindstedt peak"] < 1.01 and s["lindstedt mae"] < 0.01 * s["standard mae"]
        assert s["pass 2"] < 0.6 * s["pass 1"] < 0.03
        assert s["standard peak"] > 2  # the secular terms
    table = outputs.load("tuned/table2")
    assert (abs(table.tuned - table.floor) < 0.1 * table.floor + 1e-6).all()
    by_order = outputs.load("tuned/by_order").pivot(index=["row", "order"], columns="recipe").mae
    assert by_order.tuned.tolist() == pytest.approx(by_order.hierarchy.tolist(), 0.05, 1e-6)
    by_points = outputs.load("tuned/by_points").groupby("row").mae
    assert (by_points.max() < 1.5 * by_points.min()).all()


def test_the_method_page_points_at_real_code():
    page = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `([\w/]+\.py)` \| (`.*`) \|", page)
    assert len(rows) > 20
    for file, names in rows:
        tree = ast.parse((ROOT / "ptlpinn" / file).read_text(encoding="utf-8"))
        defined = {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        assert set(re.findall(r"\w+", names)) <= defined, file
