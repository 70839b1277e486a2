"""Which method runs, on which widths, and what happens when one falls short."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..oneshot.plan import Plan, Size
from ..problems import Load
from ..problems.terms import Polynomial
from . import series
from .iteration import iterate, overlooked
from .marching import march
from .outcome import Options, Outcome, Status

METHODS = ("auto", "standard", "lindstedt", "pade", "iterate")
FEW = 8  # members up to which a long series costs less than a few windows

Method = Callable[[Plan, Load, Size, Options], Outcome]


def select(options: Options, periodic: bool, forced: bool) -> Method:
    """The method for one window. `periodic` says whether Lindstedt–Poincaré applies."""
    if options.method == "iterate" or (options.method == "auto" and options.order is None):
        return iterate
    if options.method == "lindstedt" and not periodic:
        raise ValueError(
            "method='lindstedt' needs a LotkaVolterra, or an Oscillator with zeta=0 and "
            "omega0 > 0; use method='standard' or 'auto'"
        )
    plain = options.method == "standard" or options.uniform or (options.method == "pade" and forced)
    return series.lindstedt if periodic and not plain else series.standard


def ladder(plan: Plan, method: Method, options: Options, least: Size) -> tuple[Size, ...]:
    """The widths to try on one window, narrowest first."""
    if len(plan.sizes) == 1:
        return plan.sizes
    if method is series.lindstedt:
        needed = 32.0
    else:
        needed = plan.frequency * plan.span / 2 + (12 if method is iterate else 16)
    if options.method == "pade":  # resummation amplifies any error of the basis
        needed = max(needed, 64)
    sizes = tuple(s for s in plan.sizes if s.time >= needed and s >= least)
    if method is iterate:  # beyond this, two windows cost less than one wider one
        return tuple(s for s in sizes if s.time <= 64)
    return sizes or plan.sizes[-1:]


def on_one_window(
    plan: Plan, load: Load, method: Method, sizes: tuple[Size, ...], options: Options
) -> tuple[Outcome, Size]:
    """Climb the ladder with the members that need it. Also returns the last width used."""
    size = sizes[0]
    outcome = _checked(plan, load, method, size, options)
    for wider in sizes[1:]:
        index = outcome.pending
        if index is None or not index.size:
            break
        size = wider
        new = _checked(plan, load.take(index), method, size, options)
        if size == plan.sizes[-1] and (worse := new.error > outcome.error[index]).any():
            index = index[~worse]  # the widest basis has no initial layer, so it can lose
            if not index.size:
                return outcome, sizes[-2]
            new = _checked(plan, load.take(index), method, size, options)
        outcome.update(index, new)
    return outcome, size


def _checked(plan: Plan, load: Load, method: Method, size: Size, options: Options) -> Outcome:
    outcome = method(plan, load, size, options)
    if method is iterate and outcome.status is not None:
        outcome.pending = np.flatnonzero(outcome.status > Status.DIVERGED)
    if load.timed or load.terms.timed:
        piece = outcome.pieces[0]
        window = piece.window if piece.omega is None else plan.whole(size, load.terms)[0]
        peak = np.abs(outcome.y).reshape(len(outcome.y), len(plan.origin), -1).max(axis=2)
        missed = overlooked(plan, window, load, 0.0, piece.heads, peak)
        if (worse := missed > np.maximum(outcome.error, options.tol)).any():
            outcome.error = np.where(worse, missed, outcome.error)
            status = np.zeros(len(worse), int) if outcome.status is None else outcome.status
            outcome.status = np.where(worse & (missed > options.limit), Status.UNRESOLVED, status)
            outcome.pending = np.union1d(np.flatnonzero(worse), _or_none(outcome.pending))
    return outcome


def _or_none(index: np.ndarray | None) -> np.ndarray:
    return np.zeros(0, int) if index is None else index


def run(
    plan: Plan,
    load: Load,
    method: Method,
    sizes: tuple[Size, ...],
    options: Options,
    periodic: bool = False,
) -> Outcome:
    """Solve a block. Members that iteration cannot solve on one window go on to `_beyond`."""
    if not sizes:
        return _beyond(plan, load, options, periodic)
    outcome = on_one_window(plan, load, method, sizes, options)[0]
    if outcome.status is not None and method is iterate and plan.rescalable:
        index = np.flatnonzero(outcome.status)
        if index.size:
            periodic = periodic and index.size <= FEW
            outcome.update(index, _beyond(plan, load.take(index), options, periodic))
    return outcome


def _beyond(plan: Plan, load: Load, options: Options, periodic: bool) -> Outcome:
    """A chain of windows, unless "auto" can solve one period by Lindstedt–Poincaré instead."""
    free = load.forcing is None and isinstance(load.terms, Polynomial)
    if periodic and free and options.method == "auto":
        sizes = ladder(plan, series.lindstedt, options, Size(0))[:3]
        outcome = on_one_window(plan, load, series.lindstedt, sizes, options)[0]
        if outcome.status is None or not outcome.status.any():
            # Other members of a batch may have iterated, so "auto" never shows its terms.
            outcome.pieces = [piece._replace(series=None) for piece in outcome.pieces]
            outcome.frequency = None
            return outcome
    if plan.frequency * plan.span > 100 * options.max_windows:
        raise ValueError(
            f"t spans {plan.frequency * plan.span / (2 * np.pi):.2g} periods, too many for "
            f"max_windows={options.max_windows}; shorten t or raise max_windows"
        )
    return march(plan, load, options)
