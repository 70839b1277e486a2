"""One whole solve of a PDE, raced at equal accuracy against Fourier methods at their best."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from study.aliases import Record, Run
from study.benchmarks.rows import loosest
from study.experiments.fields import FIELDS, Field
from study.pipeline.timing import once, race
from study.references.fourier import FourierGrid, by_scipy

COUNTS = [m * 2**k for k in range(2, 13) for m in (4, 5, 6)]  # all quick to transform
SUBSTEPS = sorted({round(1.25**k) for k in range(30)})


class Setting(NamedTuple):
    """A classical solver on a Fourier grid."""

    points: int
    method: str  # "ETDRK4", or one of solve_ivp's
    substeps: int = 0
    tol: float = 0.0

    def solve(self, field: Field) -> np.ndarray:
        """From the equation to the solution on its output points."""
        if self.method == "ETDRK4":
            return field.classical(self.points, self.substeps)
        grid = FourierGrid(field.spectral, self.points)
        return grid.values(by_scipy(grid, field.t, self.method, self.tol), field.x)

    def label(self, field: Field) -> tuple[str, str]:
        """The contender, and the setting in words."""
        if self.method == "ETDRK4":
            return "ETDRK4", f"{self.points} points, {self.substeps * (len(field.t) - 1)} steps"
        return "solve_ivp", f"{self.method}, {self.points} points, tol {self.tol:.0e}"


class FourierSearch(NamedTuple):
    """A converged reference, and the cheapest settings that come close enough to it."""

    truth: np.ndarray
    settings: list[Setting]


@np.errstate(all="ignore")  # long steps overflow
def search(name: str, accuracy: float) -> FourierSearch:
    """ETDRK4 gets the two coarsest grids that do, and solve_ivp the coarsest, with few steps."""
    field = FIELDS[name]
    truth = field.classical(field.points, field.substeps)

    def error(setting: Setting) -> float:
        return field.error(setting.solve(field), truth)

    doubt = error(Setting(field.points * 3 // 4, "ETDRK4", field.substeps * 3 // 4))
    assert doubt < 0.1 * accuracy, f"the reference of {name} is only good to {doubt:.0e}"
    grids = (Setting(points, "ETDRK4", field.substeps // 2) for points in COUNTS)
    first = next(k for k, grid in enumerate(grids) if error(grid) <= accuracy)
    settings: list[Setting] = []
    for points in COUNTS[first : first + 2]:
        steps = (Setting(points, "ETDRK4", substeps) for substeps in SUBSTEPS)
        settings.append(next(setting for setting in steps if error(setting) <= accuracy))
    for method in ("RK45", "DOP853"):
        make = functools.partial(Setting, COUNTS[first], method, 0)
        tol = loosest(make, error, accuracy)
        if tol:
            settings.append(make(tol))
    return FourierSearch(truth, settings)


def compare(name: str, found: FourierSearch, accuracy: float, rounds: int) -> list[Record]:
    """Seconds and errors of each contender. Only ours searches for its resolution on the clock."""
    field = FIELDS[name]
    truth = found.truth

    def ours() -> np.ndarray:
        sol = field.solve(accuracy)
        assert sol.success, sol.message
        return sol.y

    entrants: dict[tuple[str, str], Run] = {("ptlpinn", f"tol {accuracy:.0e}"): ours}
    entrants |= {s.label(field): functools.partial(s.solve, field) for s in found.settings}
    # The first call gives the error, and in two dimensions, where it takes seconds, the time too.
    first = {key: once(call) for key, call in entrants.items()}
    seconds = {key: time for key, (time, _) in first.items()}
    if len(field.x) == 1:
        calls = {key: lambda _, call=call: call() for key, call in entrants.items()}
        seconds = {key: time.median for key, time in race(calls, rounds).items()}
    return [
        dict(
            contender=key[0],
            setting=key[1],
            seconds=seconds[key],
            error=field.error(y, truth),
            l2=np.linalg.norm(y - truth) / np.linalg.norm(truth),
        )
        for key, (_, y) in first.items()
    ]
