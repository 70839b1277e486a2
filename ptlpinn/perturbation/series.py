"""The paper's two series on one window, summed or resummed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..oneshot.maps import apply
from ..oneshot.plan import Plan, Size
from ..problems import Load
from ..problems.terms import Polynomial, linear_program
from . import recurrences as r
from .outcome import NONE, Options, Outcome, Piece, Series, Status
from .pade import resum

OPEN_ORDER = 60  # the most that an open order takes
PADE_ORDERS = (4, 8, 12, 16, 20, 24, 28, 32)  # those that it tries for Padé
PERIOD = 2 * np.pi
_EMPTY = np.zeros((0, 0, 0))


def _extent(options: Options, periods: float = 1) -> tuple[int, float]:
    """The highest order, and the size of term at which to stop before it."""
    if options.order is not None:
        return options.order, 0.0
    if options.method == "pade":
        return PADE_ORDERS[-1], 0.0
    return OPEN_ORDER, 0.1 * options.tol / periods


def classify(outcome: Outcome, report: np.ndarray, progress: np.ndarray, tol: float) -> Outcome:
    """Say why members on one window failed, and which of them a wider basis may help."""
    error, tail = report[:, r.ERROR], report[:, r.TAIL]
    narrow = (error > tol) & (tail > np.maximum(0.1 * tol, 0.01 * np.minimum(error, 1)))
    diverged = (progress[:, r.DIVERGED] > 0) | ~np.isfinite(error)
    outcome.status = status = np.full(len(error), int(Status.TRUNCATED))
    status[narrow] = Status.UNRESOLVED
    status[diverged] = Status.DIVERGED
    status[report[:, r.GOOD] > 0] = Status.SOLVED
    # Forcing that a narrow basis aliases can look like divergence, with no large tail.
    outcome.pending = np.flatnonzero(narrow | ~(error < 1))
    return outcome


def _best(options: Options, attempt: Callable[[int], list[np.ndarray]]) -> list[np.ndarray]:
    """For each member, the attempt at Padé with the least error. Each begins with its report."""
    orders = PADE_ORDERS if options.order is None else (options.order,)
    best = attempt(orders[0])
    for order in orders[1:]:
        if best[0][:, r.GOOD].all():
            break
        new = attempt(order)
        better = (new[0][:, r.ERROR] < best[0][:, r.ERROR]) & (best[0][:, r.GOOD] == 0)
        for kept, found in zip(best, new, strict=True):
            kept[better] = found[better]
    return best


def _resummed(count: int, order: int) -> np.ndarray:
    """Progress of a resummed series. Its terms say nothing of the gain, so allow a fixed one."""
    return np.tile([3.0, order, 0], (count, 1))


def standard(plan: Plan, load: Load, size: Size, options: Options) -> Outcome:
    """Standard perturbation."""
    window, output = plan.whole(size, load.terms)
    terms, count = load.terms.bind(0.0, window.t, None), len(load.members)
    linear, check = window.linear(load, plan.t0)
    order, target = _extent(options)
    added = _uniform(window, load, plan.t0, order) if options.uniform else None
    shares = _EMPTY if added is None else np.array([apply(window.read, a) for a in added])
    g, progress, forcings, values = r.runner(r.standard, window, terms)(
        window.read, window.green, terms, linear, shares, order, target
    )
    finish = r.runner(r.finish, window, terms)
    shared = window.finishing, output, terms, linear, check
    limits = plan.origin, NONE, options.tol, options.limit
    if options.method == "pade":

        def attempt(order: int) -> list[np.ndarray]:
            g, progress = r.evaluate(terms, resum(values[: order + 1])), _resummed(count, order)
            heads, y, report, _ = finish(*shared, g, progress, *limits)
            return [report, heads, y, progress]

        (report, heads, y, progress), pending = _best(options, attempt), True
    else:
        heads, y, report, pending = finish(*shared, g, progress, *limits)
    orders = progress[:, r.STEPS]
    series = Series(linear, forcings, orders, added)
    piece = Piece(load.members, window, 0.0, plan.span, heads, None, series)
    y = plan.restore(y)
    outcome = Outcome(y, report[:, r.ERROR], [piece], "standard", orders)
    return classify(outcome, report, progress, options.tol) if pending else outcome


def _uniform(window: Any, load: Load, t0: float, order: int) -> np.ndarray:
    """Heads that give every order the initial state divided by Σ εᵏ, taken from order 0."""
    shares = np.power.outer(np.atleast_1d(load.epsilon), np.arange(order + 1)).T
    if not np.abs(shares.sum(axis=0)).all():
        raise ValueError("uniform initial conditions divide by 1 + ε + ... + ε^order, which is 0")
    shares /= shares.sum(axis=0)
    shares[0] -= 1
    return shares[:, :, None] * window.linear(load._replace(forcing=None, boundary=None), t0)[0]


def lindstedt(plan: Plan, load: Load, size: Size, options: Options) -> Outcome:
    """Lindstedt–Poincaré. Without forcing it solves one period, whatever the horizon."""
    if load.forcing is None:
        return _in_phase(plan, load, size, options, PERIOD, None)
    # The forcing's phase needs ω, so each pass takes it from the one before.
    length = max(PERIOD * (1 + 1e-9), plan.frequency * plan.span)
    for _ in range(4):
        omega = plan.frequency
        for _ in range(options.passes):
            outcome = _in_phase(plan, load, size, options, length, omega)
            omega = outcome.frequency[0]
            if not 0.2 < omega / plan.frequency < 5:
                return outcome
        if omega * plan.span <= length:
            break
        length = 1.02 * omega * plan.span
    return outcome


def _forced_at(plan: Plan, load: Load, omega: float) -> Load:
    """The load in the time τ = ω(t - t0)."""

    def forcing(members: np.ndarray, tau: np.ndarray, x: None) -> np.ndarray:
        assert load.forcing is not None
        return load.forcing(members, plan.t0 + tau / omega, None) / plan.frequency

    return load._replace(forcing=forcing)


def _in_phase(
    plan: Plan, load: Load, size: Size, options: Options, length: float, guess: float | None
) -> Outcome:
    """One pass on 0 <= τ <= length. Forced problems come one at a time, with a guess at ω."""
    window, output = plan.phase(length, size)
    omega0, rotation, polynomial = plan.frequency, plan.rotation, load.terms
    assert isinstance(polynomial, Polynomial)
    given = linear_program(polynomial.monomials), polynomial.coefficients
    periods = max(1.0, omega0 * plan.span / length)
    if guess is None:
        linear, check = window.linear(load, 0.0)
        forced, weights = _EMPTY, window.basis.weights
    else:
        linear, check, forced, weights = _forced_parts(window, _forced_at(plan, load, guess))
    g, progress, forcings, values, rates, ratio = r.lindstedt(
        window.read, window.green, given, linear, forced, rotation, omega0,
        weights, *_extent(options, periods),
    )  # fmt: skip

    def finish(g: Any, progress: np.ndarray, ratio: np.ndarray) -> Any:
        compared = check
        if guess is not None and 0.2 < ratio[0] < 5:
            actual = _forced_at(plan, load, omega0 * ratio[0])
            free = window.linear(load._replace(forcing=None), 0.0)[1]
            compared = free + (window.linear(actual, 0.0)[1] - free) / ratio[0]
        return r.finish_in_phase(
            window.finishing, output, given, linear, compared, g, progress, plan.origin,
            options.tol, options.limit, rotation, omega0, ratio, periods, plan.elapsed, length,
        )  # fmt: skip

    if options.method == "pade":

        def attempt(order: int) -> list[np.ndarray]:
            ratio, progress = resum(rates[: order + 1]), _resummed(len(g), order)
            terms = given[0], r.in_phase(given[1], rotation, omega0, ratio)
            forcing = r.evaluate(terms, resum(values[: order + 1]))
            heads, y, report, _, omega = finish(forcing, progress, ratio)
            return [report, heads, y, progress, omega]

        (report, heads, y, progress, omega), pending = _best(options, attempt), True
    else:
        heads, y, report, pending, omega = finish(g, progress, ratio)
    orders = progress[:, r.STEPS]
    terms = Series(linear, forcings, orders, None, (omega0, rates))
    piece = Piece(load.members, window, 0.0, plan.span, heads, omega, terms)
    outcome = Outcome(y, report[:, r.ERROR], [piece], "lindstedt", orders, omega)
    if guess is not None and omega[0] * plan.span > length:
        report[:, r.ERROR], report[:, r.GOOD], pending = np.inf, False, True
    return classify(outcome, report, progress, options.tol) if pending else outcome


def _forced_parts(window: Any, load: Load) -> tuple[np.ndarray, ...]:
    """The linear solution, the forcing and free oscillation, and weights for the first period."""
    from scipy.interpolate import make_interp_spline

    assert load.forcing is not None
    start = load.start if load.start.any() else np.array([[1.0, 0.0]])
    free = apply(window.read, window.linear(load._replace(forcing=None), 0.0, start)[0])
    spline = make_interp_spline(window.t, np.eye(len(window.t)), min(9, len(window.t) - 1))
    ends = np.tile(spline(PERIOD) - spline(0), (1, 2))
    forced = np.array([load.forcing(load.members, window.t, None).reshape(1, -1), free, ends])
    return *window.linear(load, 0.0), forced, np.ascontiguousarray(spline.integrate(0, PERIOD))
