"""One random problem, solved and then judged against a reference."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import warnings

import numpy as np

from ptlpinn import ConvergenceWarning, FisherKPP, ODESystem, Oscillator, checks, solve
from study.aliases import Record, ReferenceProblem
from study.experiments.challenges import Challenge, Pulse, random_challenge
from study.experiments.traps import KINDS
from study.references.classical import Classical, integrate, lorenz_orbit, ode, piecewise, reference
from study.references.errors import peak_error

NUDGE = 1e-10
CHAOTIC = 1e4  # growth of that nudge to the start, from which a flow counts as chaotic


def _truth(problem: ReferenceProblem, t: np.ndarray, x: np.ndarray | None) -> np.ndarray:
    """The reference, restarted at each jump of a pulse so that it cannot step over one."""
    pulse = getattr(problem, "forcing", None)
    if not (isinstance(problem, Oscillator) and isinstance(pulse, Pulse)):
        points = 160 if isinstance(problem, FisherKPP) else 96
        return reference(problem, t, x, points)
    y = np.empty((2, len(t)))
    edges = (t[0], pulse.on, pulse.off, t[-1])
    for (begin, end), force in zip(itertools.pairwise(edges), (0, pulse.height, 0), strict=True):
        inside = (t >= begin) & (t <= end)
        times = np.union1d(t[inside], [begin, end])
        part = reference(dataclasses.replace(problem, forcing=force), times)
        y[:, inside] = part[:, times.searchsorted(t[inside])]
        problem = dataclasses.replace(problem, x0=part[0, -1], v0=part[1, -1])
    return y


def _kind(challenge: Challenge, truth: np.ndarray) -> str:
    problem, t, x = challenge
    if not np.isfinite(truth).all():
        return "blows up"
    if x is not None:
        return "regular"
    name = "y0" if isinstance(problem, ODESystem) else "x0"
    nudged = problem.replaced({name: getattr(problem, name) * (1 + NUDGE)})
    return "chaotic" if peak_error(_truth(nudged, t, x), truth) > CHAOTIC * NUDGE else "regular"


def _scipy_solves(classical: Classical, t: np.ndarray, truth: np.ndarray, tol: float) -> bool:
    """Whether solve_ivp reaches the accuracy, by either of two methods at its best settings."""
    sizes = np.abs(truth).max(axis=1)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
        for method, atol in itertools.product(("DOP853", "LSODA"), (1e-12, 1e-100)):
            y = integrate(classical, t, method, 1e-12, atol * sizes, first_step=1e-9 * t[-1])
            if peak_error(y, truth) < tol:
                return True
    return False


def _lorenz_truth(challenge: Challenge) -> np.ndarray:
    problem = challenge.problem
    assert isinstance(problem, ODESystem) and problem.from_scipy
    rho = checks.scalar("rho", problem.from_scipy.args[0])
    return lorenz_orbit(problem.y0, rho, challenge.t)


def trial(seed: int, index: int, tol: float) -> Record:
    """What the solver claims and what is true. Odd indices are traps, and even ones challenges.

    The reference alone decides the problem's kind.
    """
    if index % 2:
        family = list(KINDS)[index // 2 % len(KINDS)]
        trap = KINDS[family](np.random.default_rng([seed, index]))
        t = np.linspace(0, trap.plain.end, 120)
        challenge = Challenge(ODESystem.from_rhs(trap.fun, trap.y0), t)
        kind = "regular"
        truth = trap.to_states(piecewise(trap.plain.fun, trap.plain.y0, t, trap.plain.breaks))
    else:
        family, challenge = random_challenge(seed, index // 2)
        truth = _truth(*challenge)
        kind = _kind(challenge, truth)
        if family == "Lorenz" and kind == "chaotic":
            truth = _lorenz_truth(challenge)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        sol = solve(*challenge, tol=tol)
    kept = np.isfinite(sol.y).all(axis=0)  # after a failure, the part that it returns
    scale = truth if sol.success or kind == "chaotic" else truth[:, kept]
    gaps = np.abs(sol.y - truth)[:, kept]
    axis = None if sol.x is not None else 1
    is_false_failure = not sol.success and kind != "blows up"
    if is_false_failure and sol.x is None:
        is_false_failure = _scipy_solves(ode(challenge.problem), challenge.t, truth, tol)
    return dict(
        index=index,
        family=family,
        kind=kind,
        tol=tol,
        success=sol.success,
        false_failure=is_false_failure,
        trusted=kept.mean(),
        estimate=sol.error,
        error=np.max(gaps.max(axis) / np.maximum(np.abs(scale).max(axis), 1e-300)),
    )
