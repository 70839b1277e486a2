"""The paper's cases through the engine, on either recipe's backbones."""

from __future__ import annotations

from ptlpinn import Solution, Solver, solve
from study.aliases import Record
from study.paper.cases import Case


def _with_backbone(case: Case, recipe: str, options: Record) -> Record:
    return {**options, "backbone": case.backbone} if recipe == "paper" else options


def solve_case(case: Case, recipe: str, **options: object) -> Solution:
    """Solve on the paper's grid, by the recipe "paper" or "tuned"."""
    t, x = case.grid
    return solve(case.problem, t, x, **_with_backbone(case, recipe, options))  # type: ignore[arg-type]


def solver_of(case: Case, recipe: str = "tuned", **options: object) -> Solver:
    """A Solver for the same."""
    t, x = case.grid
    return Solver(case.problem, t, x, **_with_backbone(case, recipe, options))  # type: ignore[arg-type]
