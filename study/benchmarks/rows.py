"""Work against precision: every contender tuned to an accuracy, then raced."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from study.benchmarks import contenders as c
from study.experiments import controls
from study.paper.cases import Case
from study.paper.contenders import scipy
from study.pipeline.timing import once, race
from study.references.classical import reference
from study.references.errors import peak_error

Call = TypeVar("Call")
Maker = Callable[[float], c.Contender]  # from a tolerance
HEADLINE = 1e-5  # the accuracy at which a batch is also timed as it learns, and with no learning
CHECKED = 16  # members of a batch whose error is measured
COUNTS = [*range(1, 25), *range(26, 64, 4), 72, 96, 128]  # of steps or nodes, that are tried
NODE_SHARE = 0.75  # of the accuracy, that the solves behind an interpolant may take
LEAST_SCALE = 0.49  # that a race asks for


def _truth(case: Case, scales: Any) -> np.ndarray:
    problems = (dataclasses.replace(case.problem, **case.varied(s)) for s in np.ravel(scales))
    return np.array([reference(p, *case.grid, points=40) for p in problems])


def loosest(
    make: Callable[[float], Call], error: Callable[[Call], float], accuracy: float
) -> float | None:
    """The loosest tolerance, in half decades, at which a classical solver has this accuracy."""
    for k in range(round(-2 * np.log10(accuracy)) - 4, 27):
        with np.errstate(all="ignore"):
            if k >= 4 and error(make(10 ** (-k / 2))) <= accuracy:
                return 10 ** (-k / 2)
    return None


@functools.cache
def _spatial_error(equation: Case, scheme: str, points: int) -> float:
    y = scipy(equation, "LSODA", 1e-12, scheme, points)(1.0)
    return peak_error(y, _truth(equation, 1.0), True)


def fewest(
    make: Callable[[int], Call], error: Callable[[Call], float], accuracy: float
) -> int | None:
    """The fewest steps or nodes, nearly, with which a contender has this accuracy."""
    with np.errstate(all="ignore"):
        return next((n for n in COUNTS if error(make(n)) <= accuracy), None)


def _spaces(case: Case, accuracy: float) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each way to discretise a PDE, with the fewest points that do. An ODE needs none."""
    if not case.is_pde:
        yield "", {}
    for scheme in ("sine", "chebyshev") if case.is_pde else ():
        enough = (n for n in range(4, 41) if _spatial_error(case, scheme, n) < 0.7 * accuracy)
        if points := next(enough, None):
            yield f"{points} {scheme} points, ", dict(scheme=scheme, points=points)


def _unchecked(
    case: Case, accuracy: float, error: Callable[[c.Contender], float]
) -> Iterator[tuple[str, str, c.Contender]]:
    """Name, setting and call of the entrants to a batch that have no control of their error."""
    for setting, space in _spaces(case, accuracy):
        if steps := fewest(functools.partial(c.fixed_step, case, **space), error, accuracy):
            yield "Fixed RK4", f"{setting}{steps} steps", c.fixed_step(case, steps, **space)
        make: Maker = functools.partial(c.dormand_prince, case, **space)
        if not (tol := loosest(make, error, NODE_SHARE * accuracy)):
            continue
        later = functools.partial(c.interpolant, make(tol), low=LEAST_SCALE, high=1.0)
        if nodes := fewest(later, error, accuracy):
            setting += f"{nodes} nodes"
            yield "Interpolant", setting, later(nodes)
            yield "Interpolant, first call", setting, c.interpolant_first(make(tol), nodes)


def _classical(case: Case, accuracy: float, batch: bool) -> Iterator[tuple[str, str, Maker]]:
    """Name, setting and maker of each classical entrant. A PDE gets the fewest points that do."""
    methods = ("RK45", "DOP853", "Radau", "LSODA")
    if case.is_pde:
        for setting, space in _spaces(case, accuracy):
            yield "Compiled DP5", setting, functools.partial(c.dormand_prince, case, **space)
            for method in () if batch else methods:
                yield method, setting, functools.partial(scipy, case, method, **space)
        return
    yield "Compiled DP5", "", functools.partial(c.dormand_prince, case)
    for lanes in ((4, 8, 16) if batch else (0,)) if c.HAS_HEYOKA else ():
        yield "heyoka", f"{lanes} lanes, " * batch, functools.partial(c.heyoka, case, lanes=lanes)
    for method in methods[:2] if batch else methods:
        yield (
            method,
            "stacked, " * batch,
            functools.partial(c.stacked if batch else scipy, case, method),
        )


def work_precision(
    case: Case, accuracies: Sequence[float], members: int, rounds: int
) -> list[dict[str, Any]]:
    """One race of all entrants at all accuracies. With `members`, each call solves a batch.

    The classical solvers are told the true solution, to find their cheapest setting. Ours just
    gets the accuracy as `tol`.
    """
    scales: Any = np.linspace(0.5, 1, members) if members else 1.0
    some = np.linspace(0, members - 1, CHECKED).astype(int) if members else ...
    tried = scales[some] if members else scales
    truth = _truth(case, tried)

    def error(call: c.Contender) -> float:
        return peak_error(call(tried), truth, case.is_pde)

    bases = {"ptlpinn": None, "Chebyshev": controls.chebyshev()}
    if not members:  # near its noise floor it needs so many windows that a batch takes minutes
        bases["Untrained"] = controls.untrained()
    entrants = {}
    for accuracy in accuracies:
        for name, basis in bases.items():
            entrants[name, accuracy, f"tol {accuracy:.0e}"] = c.ours(
                case, tol=accuracy, backbone=basis
            )
        if members and accuracy == HEADLINE:
            first = c.ours_first(case, tol=accuracy)
            entrants["ptlpinn, first call", accuracy, f"tol {accuracy:.0e}"] = first
            alone = controls.in_full(c.ours(case, tol=accuracy))
            entrants["ptlpinn, in full", accuracy, f"tol {accuracy:.0e}"] = alone
        for name, setting, make in _classical(case, accuracy, bool(members)):
            if tol := loosest(make, error, accuracy):
                entrants[name, accuracy, f"{setting}tol {tol:.0e}"] = make(tol)
        for name, setting, call in _unchecked(case, accuracy, error) if members else ():
            entrants[name, accuracy, setting] = call
    calls = {key: functools.partial(_scaled, call, scales) for key, call in entrants.items()}
    return [
        dict(zip(("contender", "accuracy", "setting"), key, strict=True))
        | dict(error=peak_error(entrants[key](scales)[some], truth, case.is_pde))
        | dict(seconds=time.median / (members or 1), spread=time.spread / (members or 1))
        for key, time in race(calls, rounds).items()
    ]


def _scaled(call: c.Contender, scales: Any, factor: float) -> np.ndarray:
    return call(factor * scales)


def set_up_seconds(case: Case, accuracy: float) -> dict[str, float]:
    """What each fast contender pays before its first solve of a row, compilation included."""
    fresh = dataclasses.replace(
        case, problem=dataclasses.replace(case.problem, **case.new_operator(1.01))
    )
    seconds = {"ptlpinn": once(lambda: c.ours(fresh, tol=accuracy))[0]}
    c.integrator.cache_clear()
    seconds["Compiled DP5"] = once(lambda: c.dormand_prince(case, accuracy, points=12)(1.0))[0]
    if c.HAS_HEYOKA and not case.is_pde:
        import heyoka

        heyoka.llvm_state.clear_memcache()
        heyoka.llvm_state.set_diskcache_enabled(False)
        seconds["heyoka"] = once(lambda: c.heyoka(case, accuracy))[0]
    return seconds
