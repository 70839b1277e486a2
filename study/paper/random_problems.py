"""Seeded random problems for the paper's method, from easy to hopeless, to test its `error`."""

from __future__ import annotations

import numpy as np

import ptlpinn as ptl
from study.aliases import Record, ReferenceProblem, Rng
from study.paper.cases import T_ODE, Sine, quiet_solve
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


def growing(rng: Rng) -> tuple[ReferenceProblem, str]:
    """A population that grows up to e²⁵-fold, and may reach its limit."""
    rate = _between(rng, 0.1, 2.5)
    crowding = _between(rng, 1e-12, 0.1)
    problem = ptl.ODESystem.from_rhs(lambda t, y: rate * y * (1 - crowding * y), [1])
    return problem, str(rng.choice(ODE_BACKBONES))


def two_wells(rng: Rng) -> tuple[ReferenceProblem, str]:
    """A forced particle that starts near the top between two wells, where D̂ has a growing mode."""
    steepness = _between(rng, 0.01, 2)
    force = _between(rng, 1e-4, 0.5)
    x0 = -_between(rng, 1e-4, 0.5)

    def slopes(t: float, y: np.ndarray) -> list[float]:
        return [y[1], steepness * (y[0] - y[0] ** 3) + force * np.cos(t)]

    return ptl.ODESystem.from_rhs(slopes, [x0, 0]), str(rng.choice(ODE_BACKBONES))


def exchange(rng: Rng) -> tuple[ReferenceProblem, str]:
    """Two species that trade places fast, and of which one slowly reacts. It may be stiff."""
    rate = _between(rng, 1, 1000)
    reaction = _between(rng, 0.005, 0.5)

    def slopes(t: float, y: np.ndarray) -> list[float]:
        flow = rate * (y[0] - y[1])
        return [-flow - reaction * y[0] ** 2, flow]

    return ptl.ODESystem.from_rhs(slopes, [1, rng.choice([0, 1])]), str(rng.choice(ODE_BACKBONES))


def badly_scaled(rng: Rng) -> tuple[ReferenceProblem, str]:
    """Two coupled Duffing oscillators, whose four states have units up to 10¹² apart."""
    units = 10 ** rng.uniform(-6, 6, 4)
    stiffness = _between(rng, 0.3, 200)
    coupling = _between(rng, 1e-4, 1)
    epsilon = _between(rng, 0.003, 0.5)

    def slopes(t: float, y: np.ndarray) -> np.ndarray:
        a, b, u, v = y / units
        on_a = -a - 0.2 * u - epsilon * a**3 + coupling * b
        on_b = -stiffness * b - 0.1 * v + coupling * a
        return units * np.array([u, v, on_a, on_b])

    return ptl.ODESystem.from_rhs(slopes, units * [1, 0, 0, 0]), "paper_underdamped"


FAMILIES = {
    "damped": damped,
    "undamped": undamped,
    "Lotka–Volterra": predators,
    "van der Pol": van_der_pol,
    "Fisher–KPP": fisher,
    "wave": wave,
    "growing": growing,
    "two wells": two_wells,
    "exchange": exchange,
    "badly scaled": badly_scaled,
}


def trial(seed: int, index: int) -> Record:
    """One solve at a random order: its true error relative to the peak, and what it reports."""
    rng = np.random.default_rng([seed, index])
    family = list(FAMILIES)[index % len(FAMILIES)]
    problem, backbone = FAMILIES[family](rng)
    is_pde = isinstance(problem, ptl.FisherKPP | ptl.Wave)
    grid = (T_PDE, X_PDE) if is_pde else (T_ODE, None)
    found = quiet_solve(problem, *grid, backbone=backbone, order=int(rng.integers(1, 9)))
    error = peak_error(found.y, reference(problem, *grid), is_pde)
    return dict(family=family, estimate=found.error, residual=found.residual, error=error)
