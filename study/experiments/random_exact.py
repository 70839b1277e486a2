"""Seeded problems with closed forms, on which two runs of a solver could share their error."""

from __future__ import annotations

import warnings

import numpy as np

import ptlpinn as ptl
from study.aliases import Record
from study.references import closed_forms

MEMBERS = 1500

AgainstTruth = tuple[ptl.Solution, np.ndarray]  # the truth is laid out as (members, states, values)


def _orbit(rng: np.random.Generator, tol: float) -> AgainstTruth:
    """Its span is about the longest over which rounding allows this tolerance."""
    span = min(1e4 * (tol / 1e-9) ** (2 / 3) * 10 ** rng.uniform(-1, 0.3), 3e4)
    t = np.linspace(0, span, 101)
    if rng.random() < 0.5:
        speed = rng.uniform(0.7, 1.3)
        problem = ptl.ODESystem.from_rhs(closed_forms.kepler_slope, [1, 0, 0, speed])
        return ptl.solve(problem, t, tol=tol), closed_forms.kepler(speed, t)[None]
    angle = rng.uniform(1, 3.1)
    problem = ptl.ODESystem.from_rhs(lambda t, y: [y[1], -np.sin(y[0])], [angle, 0])
    return ptl.solve(problem, t, tol=tol, method="iterate"), closed_forms.pendulum(angle, t)[None]


def _periodic_sweep(rng: np.random.Generator, tol: float) -> AgainstTruth:
    """Members a whole period apart, in a parameter or in the start, with a few between them."""
    n = np.arange(float(MEMBERS)) % rng.choice([2, 3, 10, 100, MEMBERS])
    n[rng.integers(MEMBERS, size=5)] += 10 ** rng.uniform(-5, -0.4, 5)
    t = np.linspace(0, rng.uniform(1, 10), 40)
    if rng.random() < 0.5:
        problem = ptl.ODESystem.from_rhs(
            lambda t, y, n: np.cos(2 * np.pi * n) + 0.01 * n - y, [3], args=(0.0,)
        )
        level = (np.cos(2 * np.pi * n) + 0.01 * n)[:, None]
        sol = ptl.Solver(problem, t, tol=tol).solve(args=(n,))
        truth = level + (3 - level) / np.exp(t)
    else:
        problem = ptl.ODESystem.from_rhs(lambda t, y: -np.sin(2 * np.pi * y), [1])
        sol = ptl.Solver(problem, t, tol=tol).solve(y0=1 + n[:, None])
        whole = np.round(n)[:, None]
        tangent = np.tan(np.pi * (n[:, None] - whole)) * np.exp(-2 * np.pi * t)
        truth = 1 + whole + np.arctan(tangent) / np.pi
    return sol, truth[:, None]


def _fine_times(rng: np.random.Generator, tol: float) -> AgainstTruth:
    """A wall that is suddenly cooled, seen long before its layer has spread."""
    biot = 10 ** rng.uniform(-1, 1.5)
    x = np.linspace(0, 1, 41)
    t = np.linspace(0, 1, rng.integers(1000, 4000))
    if rng.random() < 0.5:
        t = np.append(0, np.geomspace(10 ** rng.uniform(-6, -3), 1, rng.integers(2, 30)))
    problem = ptl.PDE(lambda t, x, u: u.xx, 1, (0, 1), (ptl.Neumann(0), ptl.Robin(biot, 1)))
    return ptl.solve(problem, t, x, tol=tol), closed_forms.cooling_wall(biot, x, t).reshape(
        1, 1, -1
    )


# Each family, and the range of its tolerance as powers of ten.
FAMILIES = {
    "long orbit": (_orbit, (-11, -7)),
    "sweep in steps of a period": (_periodic_sweep, (-8, -3)),
    "fine grid of times": (_fine_times, (-8, -3)),
}


def trial(seed: int, index: int) -> Record:
    """Whether it was solved, and the error of all that it returned."""
    rng = np.random.default_rng([seed, index])
    family = list(FAMILIES)[index % len(FAMILIES)]
    draw, powers = FAMILIES[family]
    tol = 10 ** rng.uniform(*powers)
    with warnings.catch_warnings(action="ignore", category=ptl.ConvergenceWarning):
        sol, truth = draw(rng, tol)
    errors = np.abs(sol.y.reshape(truth.shape) - truth) / np.abs(truth).max(axis=2, keepdims=True)
    success = bool(np.all(sol.success))
    error = errors.max() if success else np.nanmax(errors)
    return dict(index=index, family=family, tol=tol, success=success, error=error)
