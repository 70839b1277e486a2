"""Fixed-point iteration on one window."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..oneshot.maps import Map
from ..oneshot.plan import Plan, Size
from ..problems import Load
from . import recurrences as r
from .outcome import NONE, Options, Outcome, Piece
from .series import classify

PASSES = 40
PROBES = 1024  # the fewest samples over t in which to look for a feature between the points


def attempt(
    plan: Plan,
    window: Any,
    output: Map,
    load: Load,
    begin: float,
    tol: float,
    start: Any = None,
    prior: np.ndarray = NONE,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """Iterate on the window that starts `begin` after t[0].

    Returns the progress, then the results of `recurrences.finish`.
    """
    t0, terms = plan.t0 + begin, load.terms
    linear, check = window.linear(load, t0, start)
    guess = NONE
    if start is not None and plan.x is None:  # B y and g may nearly cancel, so start from rest
        guess = np.repeat(start[:, terms.inputs], len(window.t), axis=1)
    own = terms.bind(t0, window.t, window.x)
    g, progress = r.runner(r.iterate, window, own)(
        window.read, window.green, own, linear, guess, len(terms.inputs), PASSES, 0.5 * tol
    )
    other = terms.bind(t0, window.check_t, window.check_x)
    return progress, *r.runner(r.finish, window, other)(
        window.finishing, output, other, linear, check, g, progress, plan.origin, prior, tol, tol
    )


@np.errstate(all="ignore")  # the heads of a member that diverged may overflow
def overlooked(
    plan: Plan, window: Any, load: Load, begin: float, heads: np.ndarray, peak: np.ndarray
) -> np.ndarray:
    """The error from what the problem does between the window's points, such as a short pulse.

    It is the integral of what interpolation misses on a fine grid, relative to the peak.
    """
    count, known = len(heads), len(window.check_t)
    samples = min(int(max(PROBES, 2 * len(plan.t)) * window.length / plan.span), 16 * PROBES)
    if samples <= known:
        return np.zeros(count)
    u, interpolation = window.probes(samples)
    t = plan.t0 + begin + np.concatenate([window.check_t, window.length * u])
    signals = []
    if load.timed and load.forcing:
        f = load.forcing(load.members, t, None if plan.x is None else window.x[::3])
        signals.append(f * window.length ** (1 + window.solve.extra))
    if load.timed and load.boundary:
        signals.append(load.boundary(load.members, t) * known)
    if load.terms.timed:
        frozen = window.values(heads, np.array([0.37]), None).repeat(len(t), axis=2)
        g = r.evaluate(load.terms.bind(0.0, t, None), frozen).reshape(frozen.shape)
        signals.append(np.nan_to_num(g) * window.length)
    worst = np.zeros(count)
    for f in signals:
        missed = np.cumsum(f[:, :, known:] - f[:, :, :known] @ interpolation, axis=2) / samples
        missed = np.abs(missed).max(axis=2) - 1e-13 * np.abs(f).max(axis=2)
        worst = np.maximum(worst, (missed / np.maximum(peak, 1e-300)).max(axis=1))
    return worst


def iterate(plan: Plan, load: Load, size: Size, options: Options) -> Outcome:
    """Iterate on one window over all of t."""
    window, output = plan.whole(size, load.terms)
    direct = load.out is not None and plan.x is None
    first = window.final if direct else output
    progress, heads, y, report, pending = attempt(plan, window, first, load, 0.0, options.tol)
    if direct:
        y = load.out
        with np.errstate(all="ignore"):
            np.matmul(heads.reshape(-1, len(output)), output, out=y.reshape(-1, len(plan.t)))
    piece = Piece(load.members, window, 0.0, plan.span, heads)
    outcome = Outcome(plan.restore(y), report[:, r.ERROR], [piece], "iterate", progress[:, r.STEPS])
    return classify(outcome, report, progress, options.tol) if pending else outcome
