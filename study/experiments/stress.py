"""One random problem, solved and then judged against a reference."""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from typing import Any

import numpy as np

from ptlpinn import ConvergenceWarning, ODESystem, solve
from study.experiments.challenges import Challenge, Pulse, random_challenge
from study.references.classical import reference
from study.references.errors import peak_error

NUDGE = 1e-10
CHAOTIC = 1e4  # growth of that nudge to the start, from which a flow counts as chaotic


def _truth(problem: Any, t: np.ndarray, x: Any) -> np.ndarray:
    """The reference, restarted at each jump of a pulse so that it cannot step over one."""
    pulse = getattr(problem, "forcing", None)
    if not isinstance(pulse, Pulse):
        return reference(problem, t, x)
    y, edges = np.empty((2, len(t))), (t[0], pulse.on, pulse.off, t[-1])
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
    nudged = dataclasses.replace(problem, **{name: getattr(problem, name) * (1 + NUDGE)})
    return "chaotic" if peak_error(_truth(nudged, t, x), truth) > CHAOTIC * NUDGE else "regular"


def trial(seed: int, index: int, tol: float) -> dict[str, Any]:
    """What the solver claims and what is true. The reference alone decides the problem's kind."""
    family, challenge = random_challenge(seed, index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        sol = solve(*challenge, tol=tol)
    truth = _truth(*challenge)
    kept = np.isfinite(sol.y).all(axis=0)  # after a failure, the part that it still vouches for
    error = peak_error(sol.y[:, kept], truth[:, kept], sol.x is not None) if kept.any() else np.nan
    return dict(
        index=index,
        family=family,
        kind=_kind(challenge, truth),
        success=sol.success,
        trusted=kept.mean(),
        estimate=sol.error,
        error=error,
    )
