"""Solvers of the table rows behind one signature: scales of the initial state in, output out.

Each does its set-up once, outside the call, as it would in a sweep. A number gives one solve,
and an array gives a batch.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ptlpinn import LotkaVolterra, load_backbone, paper
from study.aliases import PaperPde, PaperProblem, Quantity, Vector
from study.paper.cases import X_PDE, Case
from study.references.classical import Classical, Lines, integrate, ode

Contender = Callable[[Quantity], np.ndarray]


def one_shot(
    case: Case, order: int, invert: bool = False, t: np.ndarray | None = None
) -> Contender:
    """The public call of the paper's method. To invert is to make a new Solver for every call."""
    grid = (case.grid[0] if t is None else t, case.grid[1])
    backbone = load_backbone(case.backbone)

    def new() -> paper.Solver:
        return paper.Solver(case.problem, *grid, backbone=backbone, order=order)

    if invert:
        return lambda scale: new().solve(**case.varied(scale)).y
    kept = new()
    return lambda scale: kept.solve(**case.varied(scale)).y


def starts_of(case: Case, start: Vector) -> Callable[[Quantity], np.ndarray]:
    """The starts that `Case.varied` describes, one a row."""
    y0 = np.array(start, dtype=float)
    rest = np.array([1, y0[1]]) if isinstance(case.problem, LotkaVolterra) else 0 * y0
    moved = y0 - rest
    return lambda scale: (rest + np.multiply.outer(scale, moved)).reshape(-1, len(y0))


def classical_form(
    case: Case, scheme: str, points: int, sparse: bool = False
) -> tuple[Classical, Lines | None]:
    """The row as solve_ivp takes it, and a PDE's method of lines."""
    if not isinstance(case.problem, PaperPde):
        return ode(case.problem), None
    lines = Lines(case.problem, X_PDE, points, scheme)
    return lines(case.problem, sparse), lines


def scipy(
    case: Case, method: str, tol: float, scheme: str = "differences", points: int = 0
) -> Contender:
    """solve_ivp with rtol = atol = tol. Radau and LSODA get a PDE's Jacobian, sparse for Radau."""
    is_sparse = method == "Radau" and scheme == "differences"
    classical, _ = classical_form(case, scheme, points, is_sparse)
    starts = starts_of(case, classical.y0)
    t = case.grid[0]

    def call(scale: Quantity) -> np.ndarray:
        y = [integrate(classical._replace(y0=y0), t, method, tol) for y0 in starts(scale)]
        return np.array(y) if np.ndim(scale) else y[0]

    return call


def once(problem: PaperProblem, method: str, tol: float) -> np.ndarray:
    """The same for any of the paper's problems, on the paper's grid."""
    case = Case("", problem, "")
    return integrate(classical_form(case, "differences", 0)[0], case.grid[0], method, tol)
