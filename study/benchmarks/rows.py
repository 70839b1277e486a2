"""Work against precision: every contender tuned to an accuracy, then raced."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from types import EllipsisType
from typing import TypedDict, TypeVar

import numpy as np

from study.aliases import Quantity, Record
from study.benchmarks import contenders as c
from study.experiments import controls
from study.paper.cases import Case
from study.paper.contenders import scipy
from study.pipeline.timing import once, race
from study.references.classical import reference
from study.references.errors import peak_error

Entrant = TypeVar("Entrant")
Maker = Callable[[float], c.Contender]  # from a tolerance
HEADLINE = 1e-5  # the accuracy at which a batch is also timed as it learns, and with no learning
CHECKED = 16  # members of a batch whose error is measured
COUNTS = [*range(1, 25), *range(26, 64, 4), 72, 96, 128]  # of steps or nodes, that are tried
NODE_SHARE = 0.75  # of the accuracy, that the solves behind an interpolant may take
LEAST_SCALE = 0.49  # that a race asks for


def _truth(case: Case, scales: Quantity) -> np.ndarray:
    problems = (case.problem.replaced(case.varied(s)) for s in np.ravel(scales))
    return np.array([reference(p, *case.grid, points=40) for p in problems])


def loosest(
    make: Callable[[float], Entrant], error: Callable[[Entrant], float], accuracy: float
) -> float | None:
    """The loosest tolerance, in half decades, at which a classical solver has this accuracy."""
    for k in range(round(-2 * np.log10(accuracy)) - 4, 27):
        tol = 10 ** (-k / 2)
        with np.errstate(all="ignore"):
            if k >= 4 and error(make(tol)) <= accuracy:
                return tol
    return None


@functools.cache
def _spatial_error(equation: Case, scheme: str, points: int) -> float:
    y = scipy(equation, "LSODA", 1e-12, scheme, points)(1.0)
    return peak_error(y, _truth(equation, 1.0), True)


def fewest(
    make: Callable[[int], Entrant], error: Callable[[Entrant], float], accuracy: float
) -> int | None:
    """The fewest steps or nodes, nearly, with which a contender has this accuracy."""
    with np.errstate(all="ignore"):
        return next((n for n in COUNTS if error(make(n)) <= accuracy), None)


class Space(TypedDict, total=False):
    """How a PDE is discretised in x. That of an ODE is empty."""

    scheme: str
    points: int


def _spaces(case: Case, accuracy: float) -> Iterator[tuple[str, Space]]:
    """Each way to discretise a PDE, with the fewest points that do. An ODE needs none."""
    if not case.is_pde:
        yield "", {}
        return
    for scheme in ("sine", "chebyshev"):
        enough = (n for n in range(4, 41) if _spatial_error(case, scheme, n) < 0.7 * accuracy)
        points = next(enough, None)
        if points:
            yield f"{points} {scheme} points, ", Space(scheme=scheme, points=points)


def _unchecked(
    case: Case, accuracy: float, error: Callable[[c.Contender], float]
) -> Iterator[tuple[str, str, c.Contender]]:
    """Name, setting and call of the entrants to a batch that have no control of their error."""
    for setting, space in _spaces(case, accuracy):
        steps = fewest(functools.partial(c.fixed_step, case, **space), error, accuracy)
        if steps:
            yield "Fixed RK4", f"{setting}{steps} steps", c.fixed_step(case, steps, **space)
        make: Maker = functools.partial(c.dormand_prince, case, **space)
        tol = loosest(make, error, NODE_SHARE * accuracy)
        if not tol:
            continue
        later = functools.partial(c.interpolant, make(tol), low=LEAST_SCALE, high=1.0)
        nodes = fewest(later, error, accuracy)
        if nodes:
            setting += f"{nodes} nodes"
            yield "Interpolant", setting, later(nodes)
            yield "Interpolant, first call", setting, c.interpolant_first(make(tol), nodes)


def _classical(case: Case, accuracy: float, batch: bool) -> Iterator[tuple[str, str, Maker]]:
    """Name, setting and maker of each classical entrant. A PDE gets the fewest points that do."""
    methods = ("RK45", "DOP853", "Radau", "LSODA")
    if case.is_pde:
        for setting, space in _spaces(case, accuracy):
            yield "Compiled DP5", setting, functools.partial(c.dormand_prince, case, **space)
            if not batch:
                for method in methods:
                    yield method, setting, functools.partial(scipy, case, method, **space)
        return

    yield "Compiled DP5", "", functools.partial(c.dormand_prince, case)
    if batch:
        if c.HAS_HEYOKA:
            for lanes in (4, 8, 16):
                yield "heyoka", f"{lanes} lanes, ", functools.partial(c.heyoka, case, lanes=lanes)
        for method in ("RK45", "DOP853"):
            yield method, "stacked, ", functools.partial(c.stacked, case, method)
    else:
        if c.HAS_HEYOKA:
            yield "heyoka", "", functools.partial(c.heyoka, case)
        for method in methods:
            yield method, "", functools.partial(scipy, case, method)


def work_precision(
    case: Case, accuracies: Sequence[float], members: int, rounds: int
) -> list[Record]:
    """One race of all entrants at all accuracies. With `members`, each call solves a batch.

    The classical solvers are told the true solution, to find their cheapest setting. Ours just
    gets the accuracy as `tol`.
    """
    scales: Quantity = 1.0
    tried: Quantity = 1.0
    some: np.ndarray | EllipsisType = ...
    if members:
        scales = np.linspace(0.5, 1, members)
        some = np.linspace(0, members - 1, CHECKED).astype(int)
        tried = scales[some]
    truth = _truth(case, tried)

    def error(call: c.Contender) -> float:
        return peak_error(call(tried), truth, case.is_pde)

    bases = {"ptlpinn": None, "Chebyshev": controls.chebyshev()}
    if not members:  # near its noise floor it needs so many windows that a batch takes minutes
        bases["Untrained"] = controls.untrained()
    entrants = {}
    for accuracy in accuracies:
        setting = f"tol {accuracy:.0e}"
        for name, basis in bases.items():
            entrants[name, accuracy, setting] = c.ours(case, tol=accuracy, backbone=basis)
        if members and accuracy == HEADLINE:
            entrants["ptlpinn, first call", accuracy, setting] = c.ours_first(case, tol=accuracy)
            alone = controls.in_full(c.ours(case, tol=accuracy))
            entrants["ptlpinn, in full", accuracy, setting] = alone
        for name, setting, make in _classical(case, accuracy, bool(members)):
            tol = loosest(make, error, accuracy)
            if tol:
                entrants[name, accuracy, f"{setting}tol {tol:.0e}"] = make(tol)
        if members:
            for name, setting, call in _unchecked(case, accuracy, error):
                entrants[name, accuracy, setting] = call

    calls = {key: functools.partial(_scaled, call, scales) for key, call in entrants.items()}
    rows: list[Record] = []
    for (name, accuracy, setting), time in race(calls, rounds).items():
        y = entrants[name, accuracy, setting](scales)
        rows.append(
            dict(
                contender=name,
                accuracy=accuracy,
                setting=setting,
                error=peak_error(y[some], truth, case.is_pde),
                seconds=time.median / (members or 1),
                spread=time.spread / (members or 1),
            )
        )
    return rows


def _scaled(call: c.Contender, scales: Quantity, factor: float) -> np.ndarray:
    return call(factor * scales)


def set_up_seconds(case: Case, accuracy: float) -> dict[str, float]:
    """What each fast contender pays before its first solve of a row, compilation included."""
    fresh = dataclasses.replace(case, problem=case.problem.replaced(case.new_operator(1.01)))
    seconds = {"ptlpinn": once(lambda: c.ours(fresh, tol=accuracy))[0]}
    c.integrator.cache_clear()
    seconds["Compiled DP5"] = once(lambda: c.dormand_prince(case, accuracy, points=12)(1.0))[0]
    if c.HAS_HEYOKA and not case.is_pde:
        import heyoka

        heyoka.llvm_state.clear_memcache()
        heyoka.llvm_state.set_diskcache_enabled(False)
        seconds["heyoka"] = once(lambda: c.heyoka(case, accuracy))[0]
    return seconds
