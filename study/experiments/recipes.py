"""The paper's cases through the engine, on either recipe's backbones."""

from __future__ import annotations

from typing import Any

from ptlpinn import Solution, Solver, solve
from study.paper.cases import Case


def _backbone(case: Case, recipe: str) -> dict[str, Any]:
    return {"backbone": case.backbone} if recipe == "paper" else {}


def solve_case(case: Case, recipe: str, **options: Any) -> Solution:
    """Solve on the paper's grid, by the recipe "paper" or "tuned"."""
    t, x = case.grid
    return solve(case.problem, t, x, **_backbone(case, recipe), **options)


def solver_of(case: Case, recipe: str = "tuned", **options: Any) -> Solver:
    """A Solver for the same."""
    t, x = case.grid
    return Solver(case.problem, t, x, **_backbone(case, recipe), **options)
