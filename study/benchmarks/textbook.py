"""One whole solve of a textbook PDE, raced at equal accuracy against the method of lines."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ptlpinn as ptl
from study.aliases import Record
from study.benchmarks.rows import loosest
from study.experiments.textbook import POINTS, TEXTBOOK
from study.pipeline.timing import race
from study.references.lines import by_lines

CELLS = sorted({round(1.25**k) for k in range(30)})  # between two output points
CONVERGED = 1e-9  # a tolerance in time at which only the grid's error is left
GRIDS = 3  # that are raced. A finer one than need be allows a looser tolerance


class CellSearch(NamedTuple):
    """A converged reference, and the cells and tolerances that come close enough to it."""

    truth: np.ndarray
    settings: list[tuple[int, float]]


def search(name: str, accuracy: float) -> CellSearch:
    """The coarsest grids that do, each with its loosest tolerance."""
    case = TEXTBOOK[name]
    truth = case.reference()
    doubt = case.error(case.reference(case.cells // 2), truth)
    assert doubt < 0.1 * accuracy, f"the reference of {name} is only good to {doubt:.0e}"

    def solver(cells: int, tol: float) -> Callable[..., np.ndarray]:
        return functools.partial(by_lines, case.law, case.t, case.x, cells, tol)

    def error(solve: Callable[..., np.ndarray]) -> float:
        return case.error(solve(), truth)

    first = next(k for k, cells in enumerate(CELLS) if error(solver(cells, CONVERGED)) <= accuracy)
    grids = CELLS[first : first + GRIDS]
    tols = [loosest(functools.partial(solver, cells), error, accuracy) for cells in grids]
    return CellSearch(truth, [(cells, tol) for cells, tol in zip(grids, tols, strict=True) if tol])


def compare(name: str, found: CellSearch, accuracy: float, rounds: int) -> list[Record]:
    """Seconds and errors of each contender. Only ours searches for its resolution on the clock."""
    case = TEXTBOOK[name]

    def ours(_: object) -> np.ndarray:
        sol = ptl.solve(case.problem, case.t, case.x, tol=accuracy)
        assert sol.success, sol.message
        return sol.y

    def lines(cells: int, tol: float, by_odeint: bool, _: object) -> np.ndarray:
        return by_lines(case.law, case.t, case.x, cells, tol, by_odeint)

    calls: dict[tuple[str, str], Callable[[float], np.ndarray]] = {
        ("ptlpinn", f"tol {accuracy:.0e}"): ours
    }
    for cells, tol in found.settings:
        setting = f"{cells * (POINTS - 1)} cells, tol {tol:.0e}"
        for contender in ("solve_ivp", "odeint"):
            calls[contender, setting] = functools.partial(lines, cells, tol, contender == "odeint")
    errors = {key: case.error(call(0), found.truth) for key, call in calls.items()}
    times = race({key: call for key, call in calls.items() if errors[key] <= accuracy}, rounds)
    return [
        dict(contender=key[0], setting=key[1], seconds=time.median, error=errors[key])
        for key, time in times.items()
    ]
