"""One whole solve of a function written for SciPy, raced at equal accuracy."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint, solve_ivp

import ptlpinn as ptl
from ptlpinn.engine.tracing import operations as op
from ptlpinn.engine.tracing.equation import Request
from ptlpinn.engine.tracing.graph import TIME
from ptlpinn.engine.tracing.problems import equation_of
from study.aliases import Quantity, Record, Run
from study.benchmarks.contenders import HAS_HEYOKA
from study.benchmarks.rows import loosest
from study.experiments.ivps import IVP, SETS
from study.pipeline.timing import once, race
from study.references.classical import piecewise
from study.references.errors import peak_error

POINTS = 201


def _scipy(problem: IVP, t: np.ndarray, method: str, sizes: Quantity, tol: float) -> Run:
    fun = problem.fun
    y0 = problem.y0
    settings = dict(rtol=tol, atol=tol * sizes)
    if method == "odeint":
        return lambda: odeint(fun, y0, t, tfirst=True, mxstep=10**6, **settings).T
    return lambda: solve_ivp(fun, (t[0], t[-1]), y0, method, t, **settings).y


def heyoka_system(problem: IVP) -> list[tuple[object, object]]:
    """The problem in heyoka's expressions, by way of our graph."""
    import heyoka as hy

    model = equation_of(ptl.ODESystem.from_rhs(problem.fun, problem.y0), Request(split=False)).model
    graph = model.graph
    found: dict[int, hy.expression] = {TIME: hy.time} | {
        node: hy.expression(f"y{node}") for node in graph.states
    }
    rules = {
        op.ADD: lambda a, b: a + b,
        op.SUBTRACT: lambda a, b: a - b,
        op.MULTIPLY: lambda a, b: a * b,
        op.DIVIDE: lambda a, b: a / b,
        op.NEGATE: lambda a, _: -a,
        op.SQRT: lambda a, _: hy.sqrt(a),
        op.SIN: lambda a, _: hy.sin(a),
        op.COS: lambda a, _: hy.cos(a),
    }
    for node in graph.needed(model.slope):
        operation, a, b, _, detail = graph.nodes[node]
        if operation == op.CONSTANT:
            found[node] = hy.expression(graph.constants[detail])
        elif operation == op.DOT:
            found[node] = hy.sum(
                [w * found[n] for n, w in zip(*graph.combinations[detail], strict=True)]
            )
        elif node not in found:
            found[node] = rules[operation](found[a], found[b])
    return [
        (found[state], found[slope]) for state, slope in zip(graph.states, model.slope, strict=True)
    ]


def _heyoka(problem: IVP, t: np.ndarray, tol: float) -> Run:
    import heyoka as hy

    start = np.array(problem.y0, float)
    # Its compact mode is for large systems, which otherwise take minutes to compile.
    stepper = hy.taylor_adaptive(
        heyoka_system(problem), start, tol=tol, fast_math=True, compact_mode=len(start) > 20
    )

    def call() -> np.ndarray:
        stepper.time = 0.0
        stepper.state[:] = start
        return stepper.propagate_grid(t)[-1].T

    return call


def _heyoka_compiles_in(problem: IVP, t: np.ndarray, tol: float) -> float:
    import heyoka as hy

    hy.llvm_state.clear_memcache()
    hy.llvm_state.set_diskcache_enabled(False)
    return once(lambda: _heyoka(problem, t, tol))[0]


def _peers(
    problem: IVP, t: np.ndarray, kind: str, peaks: np.ndarray
) -> Iterator[tuple[str, Callable[[float], Run]]]:
    """SciPy's absolute tolerance is its relative one, as it is or times each state's peak."""
    methods = ["LSODA", "odeint"] if kind == "stiff" else ["RK45", "DOP853", "LSODA", "odeint"]
    scalings: list[Quantity] = [1.0] if len(problem.breaks) > 1 else [1.0, peaks]
    for method in methods:
        for sizes in scalings:
            yield method, functools.partial(_scipy, problem, t, method, sizes)
    if HAS_HEYOKA and kind in ("non-stiff", "textbook"):
        yield "heyoka", functools.partial(_heyoka, problem, t)


def _error(call: Run, wanted: np.ndarray) -> float:
    y = call()
    return peak_error(y, wanted) if y.shape == wanted.shape else np.inf


class ToleranceSearch(NamedTuple):
    """A converged reference, and each peer's loosest tolerance that comes close enough to it."""

    wanted: np.ndarray
    tolerances: list[float | None]


def search(kind: str, name: str, accuracy: float) -> ToleranceSearch:
    """For one problem of one of the sets."""
    problem = SETS[kind][name]
    t = np.linspace(0, problem.end, POINTS)
    wanted = piecewise(problem.fun, problem.y0, t, problem.breaks, kind == "stiff")
    peers = _peers(problem, t, kind, np.abs(wanted).max(axis=1))
    error = functools.partial(_error, wanted=wanted)
    with warnings.catch_warnings(action="ignore"):
        return ToleranceSearch(wanted, [loosest(make, error, accuracy) for _, make in peers])


def compare(
    problem: IVP, kind: str, found: ToleranceSearch, accuracy: float, rounds: int
) -> list[Record]:
    """Seconds and error of each contender."""
    t = np.linspace(0, problem.end, POINTS)
    error = functools.partial(_error, wanted=found.wanted)

    def ours() -> np.ndarray:
        sol = ptl.solve(ptl.ODESystem.from_rhs(problem.fun, problem.y0), t, tol=accuracy)
        assert sol.success, sol.message
        return sol.y

    entrants: dict[tuple[str, float, int], Run] = {("ptlpinn", accuracy, 0): ours}
    peers = _peers(problem, t, kind, np.abs(found.wanted).max(axis=1))
    for k, ((name, make), tol) in enumerate(zip(peers, found.tolerances, strict=True)):
        if tol:
            entrants[name, tol, k] = make(tol)
    times = race(
        {key: lambda _, call=call: call() for key, call in entrants.items()}, rounds, turn=0.005
    )
    rows: list[Record] = []
    with_compiling: list[Record] = []
    for (name, tol, k), time in times.items():
        row = dict(
            contender=name, tol=tol, seconds=time.median, error=error(entrants[name, tol, k])
        )
        rows.append(row)
        if name == "heyoka":
            seconds = time.median + _heyoka_compiles_in(problem, t, tol)
            with_compiling.append(row | dict(contender="heyoka, compiling", seconds=seconds))
    return rows + with_compiling
