"""Seeded random sweeps, in which every member is held against a reference.

Ranges are narrow or wide, and some cross a separatrix or end on an unstable point. A few members
lie far outside, and a second call moves the whole range.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ptlpinn as ptl
from study.aliases import Record
from study.references.classical import Classical, integrate

MEMBERS = 2048


class Model(NamedTuple):
    """A function of two states, and the widest range of its start and then of its arguments."""

    fun: Callable[..., list[np.ndarray]]
    ranges: list[tuple[float, float]]


MODELS = {
    "Duffing": Model(
        lambda t, y, c, e, f: [y[1], f * np.cos(1.3 * t) - c * y[1] - y[0] - e * y[0] ** 3],
        [(-2, 2), (-1, 1), (0, 2), (0, 2), (0, 1)],
    ),
    "double well": Model(
        lambda t, y, c: [y[1], y[0] - c * y[1] - y[0] ** 3], [(0, 1.6), (0, 0.2), (0.2, 2)]
    ),
    "pendulum": Model(
        lambda t, y, c: [y[1], -c * y[1] - np.sin(y[0])], [(1, np.pi), (0, 0.3), (0, 1)]
    ),
    "van der Pol": Model(
        lambda t, y, mu: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], [(0, 3), (0, 1), (0, 2)]
    ),
    "competition": Model(
        lambda t, y, a, b: [y[0] * (1 - y[0] - a * y[1]), y[1] * (1 - y[1] - b * y[0])],
        [(0, 1), (0.1, 1), (0.3, 2), (0.3, 2)],
    ),
    "enzyme": Model(
        lambda t, y, k, v: [-v * y[0] / (k + y[0]), v * y[0] / (k + y[0]) - 0.3 * y[1]],
        [(0.5, 3), (0, 1), (0.1, 2), (0.1, 1)],
    ),
}


def _draw(
    rng: np.random.Generator, low: np.ndarray, high: np.ndarray, widest: np.ndarray
) -> np.ndarray:
    """Members in a box, with a few on its corners and a few from anywhere."""
    values = rng.uniform(low, high, (MEMBERS, len(low)))
    values[rng.integers(MEMBERS, size=4)] = np.where(rng.random((4, len(low))) < 0.5, low, high)
    values[rng.integers(MEMBERS, size=4)] = rng.uniform(widest[:, 0], widest[:, 1], (4, len(low)))
    values[rng.integers(MEMBERS), :2] *= 1e-3
    return values


def _reference(model: Model, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    args = list(values[:, 2:].T.copy())

    def fun(t: float, flat: np.ndarray) -> np.ndarray:
        return np.concatenate(model.fun(t, flat.reshape(2, -1), *args))

    y = integrate(Classical(fun, values[:, :2].T.ravel()), t, "DOP853", 3e-14, 1e-16)
    return y.reshape(2, len(values), -1).swapaxes(0, 1)


def trial(seed: int, index: int) -> Record:
    """How many members fitted features solved, and the worst error of any success, over tol."""
    rng = np.random.default_rng([seed, index])
    name = list(MODELS)[index % len(MODELS)]
    model = MODELS[name]
    tol = 10 ** rng.uniform(-7, -3)
    t = np.linspace(0, rng.uniform(3, 15), 40)
    widest = np.array(model.ranges)
    low = rng.uniform(*widest.T)
    high = low.copy()
    for k in rng.choice(len(low), rng.integers(1, 4), replace=False):
        low[k], high[k] = np.sort(
            np.clip(low[k] + np.ptp(widest[k]) * rng.normal(0, 0.3, 2), *widest[k])
        )
    if index % 4 == 1:  # from or to an end of the widest range, where the unstable points are
        low[1] = high[1] = widest[1, 0]
        if name == "pendulum":
            high[0] = np.pi
        else:
            low[0] = widest[0, 0]
    solver = ptl.Solver(
        ptl.ODESystem.from_rhs(model.fun, low[:2], low[2:].tolist()), t, tol=tol, workers=1
    )
    fitted = 0
    solved = 0
    worst = 0.0
    for shift in (0, 0, 0.3):
        move = shift * (high - low)
        values = _draw(rng, np.clip(low + move, *widest.T), np.clip(high + move, *widest.T), widest)
        with warnings.catch_warnings(action="ignore", category=ptl.ConvergenceWarning):
            sol = solver.solve(y0=values[:, :2], args=tuple(values[:, 2:].T))
        truth = _reference(model, values, t)
        # At the top of its swing the pendulum's speed is only the rounding of π.
        peaks = np.maximum(np.abs(truth).max(axis=2), 1e-5 * (values[:, :1] == np.pi) + 1e-300)
        errors = (np.abs(sol.y - truth).max(axis=2) / peaks).max(axis=1)[sol.success]
        words = sol.message.split()
        fitted += int(words[-3]) if "fitted" in words else 0
        solved += len(errors)
        worst = max(worst, errors.max(initial=0) / tol)
    return dict(
        index=index, family=name, members=3 * MEMBERS, solved=solved, fitted=fitted, worst=worst
    )
