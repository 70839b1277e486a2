"""A free oscillation over longer and longer spans: multiple scales against integrators."""

from __future__ import annotations

import functools
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import odeint

import ptlpinn as ptl
from study.aliases import Record, Run
from study.benchmarks import planar
from study.benchmarks.contenders import HAS_HEYOKA
from study.pipeline.timing import race
from study.references.errors import peak_error

POINTS = 201
LONGEST_FOR_SCIPY = 1e4  # its time grows in proportion, and is a second there already
TIGHTEST = 1e-13  # that SciPy takes

# Each has its name in `planar.EQUATIONS`, its parameters there, and its start.
OSCILLATIONS = {
    "Duffing, ζ = 1e-6": ("Oscillator", (2e-6, 0.5), (1.0, 0.0)),
    "Duffing, ζ = 1e-4": ("Oscillator", (2e-4, 0.5), (1.0, 0.0)),
    "van der Pol, μ = 0.1": ("van der Pol", (0.1,), (0.5, 0.0)),
}


def _function(name: str) -> Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    kind, parameters, _ = OSCILLATIONS[name]
    equation = planar.EQUATIONS[kind]
    return lambda t, y: equation(y[0], y[1], *parameters)


def _odeint(name: str, t: np.ndarray, tol: float) -> Run:
    """Of SciPy's solvers it is the fastest here, since its loop is compiled."""
    fun = _function(name)
    start = OSCILLATIONS[name][2]
    return lambda: odeint(fun, start, t, tfirst=True, mxstep=10**8, rtol=tol, atol=tol).T


def _heyoka(name: str, t: np.ndarray, real: type = float, **settings: object) -> Run:
    import heyoka as hy

    kind, parameters, start = OSCILLATIONS[name]
    system = planar.for_heyoka(kind, np.array([parameters]))
    stepper = hy.taylor_adaptive(system, np.array(start, real), fp_type=real, **settings)

    def call() -> np.ndarray:
        stepper.time = real(0)
        stepper.state[:] = start
        return stepper.propagate_grid(t.astype(real))[-1].T.astype(float)

    return call


def _peers(name: str, t: np.ndarray) -> Iterator[tuple[str, Callable[[float], Run], float]]:
    """Each integrator, with its maker and its tightest tolerance."""
    if HAS_HEYOKA:
        yield "heyoka", lambda tol: _heyoka(name, t, tol=tol, fast_math=True), 1e-16
    if t[-1] <= LONGEST_FOR_SCIPY:
        yield "odeint", functools.partial(_odeint, name, t), TIGHTEST


def _truth(name: str, t: np.ndarray) -> np.ndarray | None:
    """In extended precision. Without heyoka a long span has none."""
    if HAS_HEYOKA:
        return _heyoka(name, t, np.longdouble)()
    return _odeint(name, t, TIGHTEST)() if t[-1] <= LONGEST_FOR_SCIPY else None


def compare(name: str, span: float, accuracy: float, rounds: int) -> list[Record]:
    """Seconds and error of each contender, and our peak memory.

    An integrator gets the loosest tolerance, in decades, at which it has the accuracy.
    """
    t = np.linspace(0, span, POINTS)
    fun = _function(name)
    start = OSCILLATIONS[name][2]
    truth = _truth(name, t)

    def ours() -> np.ndarray:
        problem = ptl.ODESystem.from_rhs(fun, start)
        sol = ptl.solve(problem, t, method="multiple_scales", tol=accuracy)
        assert sol.success, sol.message
        return sol.y

    entrants: dict[str, Run] = {"ptlpinn": ours}
    errors = {}
    errors["ptlpinn"] = np.nan if truth is None else peak_error(ours(), truth)
    for peer, make, tightest in _peers(name, t):
        assert truth is not None
        tol = 10 * accuracy
        while tol > tightest / 2:
            call = make(tol)
            error = peak_error(call(), truth)
            if error <= accuracy:
                entrants[peer] = call
                errors[peer] = error
                break
            tol /= 10
    times = race({key: lambda _, call=call: call() for key, call in entrants.items()}, rounds)
    tracemalloc.start()
    ours()
    memory = {"ptlpinn": tracemalloc.get_traced_memory()[1]}
    tracemalloc.stop()
    return [
        dict(contender=key, seconds=time.median, error=errors[key], bytes=memory.get(key))
        for key, time in times.items()
    ]
