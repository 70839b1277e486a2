"""Solvers of the table rows behind one signature: scales of the initial state in, output out.

Each does its set-up once, outside the call, as it would in a sweep. A number gives one solve,
and an array gives a batch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ptlpinn import LotkaVolterra, load_backbone, paper
from study.paper.cases import Case
from study.references.classical import Classical, Lines, integrate, ode

Contender = Callable[[Any], np.ndarray]


def one_shot(case: Case, order: int, invert: bool = False, t: Any = None) -> Contender:
    """The public call of the paper's method. To invert is to make a new Solver for every call."""
    grid, backbone = (case.grid[0] if t is None else t, case.grid[1]), load_backbone(case.backbone)

    def new() -> paper.Solver:
        return paper.Solver(case.problem, *grid, backbone=backbone, order=order)

    kept = new()
    return lambda scale: (new() if invert else kept).solve(**case.varied(scale)).y


def starts_of(case: Case, y0: Any) -> Callable[[Any], np.ndarray]:
    """The starts that `Case.varied` describes, one a row."""
    y0 = np.array(y0, dtype=float)
    rest = np.array([1, y0[1]]) if isinstance(case.problem, LotkaVolterra) else 0 * y0
    moved = y0 - rest
    return lambda scale: (rest + np.multiply.outer(scale, moved)).reshape(-1, len(y0))


def classical_form(
    case: Case, scheme: str, points: int, sparse: bool = False
) -> tuple[Classical, Any]:
    """The row as solve_ivp takes it, and a PDE's method of lines."""
    if not case.is_pde:
        return ode(case.problem), None
    lines = Lines(case.problem, case.grid[1], points, scheme)
    return lines(case.problem, sparse), lines


def scipy(
    case: Case, method: str, tol: float, scheme: str = "differences", points: int = 0
) -> Contender:
    """solve_ivp with rtol = atol = tol. Radau and LSODA get a PDE's Jacobian, sparse for Radau."""
    classical, _ = classical_form(
        case, scheme, points, method == "Radau" and scheme == "differences"
    )
    starts, t = starts_of(case, classical.y0), case.grid[0]

    def call(scale: Any) -> np.ndarray:
        y = [integrate(classical._replace(y0=y0), t, method, tol) for y0 in starts(scale)]
        return np.array(y) if np.ndim(scale) else y[0]

    return call


def once(problem: Any, method: str, tol: float) -> np.ndarray:
    """The same for any of the paper's problems, on the paper's grid."""
    case = Case("", problem, "")
    return integrate(classical_form(case, "differences", 0)[0], case.grid[0], method, tol)
