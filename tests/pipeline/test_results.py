"""The committed results show what the notebooks and the docs say."""

import ast
import os
import re
import subprocess
import sys

import nbformat
import pytest

import ptlpinn as ptl
from study.benchmarks.rows import work_precision
from study.experiments import reliability
from study.paper import fits
from study.paper.cases import ROWS
from study.pipeline import outputs, stage
from study.pipeline.sources import ROOT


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


def test_the_recorded_stress_run():
    assert not reliability.faults(outputs.load("reliability"))


def test_the_example_diff_starts_from_the_committed_metrics():
    page = (ROOT / "docs/pipeline.md").read_text(encoding="utf-8")
    rows = re.findall(r"^data/results/(metrics/\w+)\.json +mae\.(\w+) +(\S+)", page, re.M)
    assert len(rows) == 5
    for file, case, value in rows:
        assert float(value) == pytest.approx(outputs.load(file)["mae"][case], rel=0.1)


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
