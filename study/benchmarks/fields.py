"""One whole solve of a PDE, raced at equal accuracy against Fourier methods at their best."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from study.benchmarks.rows import loosest
from study.benchmarks.timing import once, race
from study.experiments.fields import Field
from study.references.fourier import FourierGrid, by_scipy

COUNTS = [m * 2**k for k in range(2, 13) for m in (4, 5, 6)]  # all quick to transform
SUBSTEPS = sorted({round(1.25**k) for k in range(30)})
Call = Callable[[], np.ndarray]


def _scipy(field: Field, count: int, method: str, tol: float) -> Call:
    def call() -> np.ndarray:
        grid = FourierGrid(field.spectral, count)
        return grid.values(by_scipy(grid, field.t, method, tol), field.x)

    return call


@np.errstate(all="ignore")  # long steps overflow
def _entrants(field: Field, error: Callable[[Call], float], accuracy: float) -> dict[Any, Call]:
    """ETDRK4 on the two coarsest grids that do, and solve_ivp on the coarsest, with few steps."""

    def etdrk4(count: int, substeps: int) -> Call:
        return functools.partial(field.classical, count, substeps)

    steps = field.substeps // 2
    first = next(k for k, n in enumerate(COUNTS) if error(etdrk4(n, steps)) <= accuracy)
    found: dict[Any, Call] = {}
    for count in COUNTS[first : first + 2]:
        fewest = next(n for n in SUBSTEPS if error(etdrk4(count, n)) <= accuracy)
        setting = f"{count} points, {fewest * (len(field.t) - 1)} steps"
        found["ETDRK4", setting] = etdrk4(count, fewest)
    for method in ("RK45", "DOP853"):
        make = functools.partial(_scipy, field, COUNTS[first], method)
        if tol := loosest(make, error, accuracy):
            found["solve_ivp", f"{method}, {COUNTS[first]} points, tol {tol:.0e}"] = make(tol)
    return found


@threadpool_limits.wrap(1)
def compare(field: Field, accuracy: float, rounds: int) -> list[dict[str, Any]]:
    """Seconds and errors of each contender. Only ours searches for its resolution on the clock."""
    truth = field.classical(field.points, field.substeps)
    coarser = field.classical(field.points * 3 // 4, field.substeps * 3 // 4)
    assert (doubt := field.error(coarser, truth)) < 0.1 * accuracy, f"reference: {doubt:.0e}"

    def ours() -> np.ndarray:
        sol = field.solve(accuracy)
        assert sol.success, sol.message
        return sol.y

    entrants = {("ptlpinn", f"tol {accuracy:.0e}"): ours}
    entrants |= _entrants(field, lambda call: field.error(call(), truth), accuracy)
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
