"""Seeded random problems for the paper's method, from easy to hopeless, to test its residual."""

from __future__ import annotations

import numpy as np

import ptlpinn as ptl
from study.aliases import Record, ReferenceProblem, Rng
from study.paper.cases import T_ODE, Sine
from study.references.classical import reference
from study.references.errors import peak_error

T_PDE = np.linspace(0, 5, 25)
X_PDE = np.linspace(0, 2, 25)
ODE_BACKBONES = ["paper_undamped", "paper_underdamped", "paper_overdamped"]


def _between(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def damped(rng: Rng) -> tuple[ReferenceProblem, str]:
    """A forced oscillator, on a network that need not be that of its regime."""
    zeta = _between(rng, 0.05, 30)
    omega0 = _between(rng, 0.5, 10)
    drive = _between(rng, 0.3, 10)
    epsilon = _between(rng, 0.01, 3)
    x0 = rng.uniform(0.3, 1.5)
    problem = ptl.Oscillator(zeta, epsilon, omega0, forcing=lambda t: np.cos(drive * t), x0=x0)
    return problem, str(rng.choice(ODE_BACKBONES))


def undamped(rng: Rng) -> tuple[ReferenceProblem, str]:
    """A free oscillator, for Lindstedt–Poincaré."""
    epsilon = _between(rng, 0.02, 3)
    omega0 = _between(rng, 0.7, 3)
    problem = ptl.Oscillator(0, epsilon, omega0, {2: rng.uniform(0, 0.5), 3: 1}, v0=rng.random())
    return problem, "paper_undamped"


def predators(rng: Rng) -> tuple[ReferenceProblem, str]:
    """Lotka–Volterra, on orbits from small to large."""
    alpha = _between(rng, 0.1, 2)
    x0 = 1 + _between(rng, 0.05, 3)
    y0 = rng.uniform(0.7, 1.3)
    return ptl.LotkaVolterra(alpha, x0, y0), "paper_undamped"


def van_der_pol(rng: Rng) -> tuple[ReferenceProblem, str]:
    """As written for SciPy."""
    mu = _between(rng, 0.01, 1)
    x0 = rng.uniform(0.2, 2)
    problem = ptl.ODESystem.from_rhs(
        lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], [x0, 0]
    )
    return problem, "paper_underdamped"


def fisher(rng: Rng) -> tuple[ReferenceProblem, str]:
    """Fisher–KPP, from a profile of one to four humps."""
    profile = Sine(int(rng.integers(1, 5)), 2, rng.uniform(0.2, 1))
    return ptl.FisherKPP(_between(rng, 0.01, 0.5), _between(rng, 0.03, 1.5), profile), "paper_kpp"


def wave(rng: Rng) -> tuple[ReferenceProblem, str]:
    """A standing wave, in one of its first four modes."""
    profile = Sine(int(rng.integers(1, 5)), 1, rng.uniform(0.2, 1))
    return ptl.Wave(_between(rng, 0.3, 1.5), _between(rng, 0.03, 3), profile), "paper_wave"


FAMILIES = {
    "damped": damped,
    "undamped": undamped,
    "Lotka–Volterra": predators,
    "van der Pol": van_der_pol,
    "Fisher–KPP": fisher,
    "wave": wave,
}


def trial(seed: int, index: int) -> Record:
    """The residual of one solve at a random order, and its largest error relative to the peak."""
    rng = np.random.default_rng([seed, index])
    family = list(FAMILIES)[index % len(FAMILIES)]
    problem, backbone = FAMILIES[family](rng)
    is_pde = isinstance(problem, ptl.FisherKPP | ptl.Wave)
    grid = (T_PDE, X_PDE) if is_pde else (T_ODE, None)
    found = ptl.paper.solve(problem, *grid, backbone=backbone, order=int(rng.integers(1, 9)))
    error = peak_error(found.y, reference(problem, *grid), is_pde)
    return dict(family=family, residual=found.residual, error=error)
