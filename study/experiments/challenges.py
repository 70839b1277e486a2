"""Problems beyond the paper's reach: named ones, and a seeded supply of random ones."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ptlpinn import FisherKPP, LotkaVolterra, ODESystem, Oscillator, Wave
from study.aliases import Quantity, ReferenceProblem
from study.paper import cases
from study.paper.cases import T_ODE, T_PDE, X_PDE, Sine


class Challenge(NamedTuple):
    """A problem and its output grid."""

    problem: ReferenceProblem
    t: np.ndarray
    x: np.ndarray | None = None


def van_der_pol(t: float, y: np.ndarray, mu: float) -> list[float]:
    """x'' = μ(1 - x²)x' - x."""
    return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]]


def pendulum(t: float, y: np.ndarray, damping: float = 0, drive: float = 0) -> list[float]:
    """Written with `math`, so it takes one state at a time."""
    return [y[1], drive * math.cos(2 * t / 3) - damping * y[1] - math.sin(y[0])]


def sir(t: float, y: np.ndarray, contact: float, recovery: float) -> list[float]:
    """An epidemic, in shares of the population."""
    s, i, _ = y
    return [-contact * s * i, contact * s * i - recovery * i, recovery * i]


def fput(t: float, y: np.ndarray, beta: float) -> np.ndarray:
    """A chain of masses between walls, with cubic springs."""
    x, v = np.split(y, 2)
    stretch = np.diff(x, prepend=0, append=0)
    return np.concatenate([v, np.diff(stretch + beta * stretch**3)])


def lorenz(t: float, y: np.ndarray, rho: float = 28) -> list[float]:
    """The Lorenz system, with σ = 10 and β = 8/3."""
    return [10 * (y[1] - y[0]), y[0] * (rho - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]


def manufactured(x: Quantity, t: Quantity) -> Quantity:
    """The exact solution of the manufactured PDE."""
    return np.cos(1.5 * x - t) + 0.3 * x * t


def _manufactured_kpp() -> FisherKPP:
    def forcing(x: Quantity, t: Quantity) -> Quantity:
        u = manufactured(x, t)
        phase = 1.5 * x - t
        return np.sin(phase) + 0.3 * x + 0.2 * 1.5**2 * np.cos(phase) + 0.5 * u * (u - 1)

    return FisherKPP(
        diffusion=0.2,
        epsilon=0.5,
        initial=lambda x: manufactured(x, 0),
        forcing=forcing,
        boundary=(lambda t: manufactured(0, t), lambda t: manufactured(2, t)),
    )


def _to(end: float) -> np.ndarray:
    return np.linspace(0, end, 400)


def named() -> dict[str, Challenge]:
    """The table rows, the paper's PDE figures, its failures, and problems it does not attempt."""
    paper = {row.label: row for row in cases.ROWS.values()} | {
        "KPP from sin²(3πx/L)": cases.kpp(0.01, 3, 2),
        "KPP from sin²(5πx/L)": cases.kpp(0.01, 5, 2),
        "Wave from sin(2πx/L)": cases.wave(2),
        "Wave from sin(3πx/L)": cases.wave(3),
    }
    duffing = functools.partial(Oscillator, epsilon=0.5)
    oscillators = {
        "ζ = 0.25 forced by cos t": duffing(zeta=0.25, forcing=np.cos),
        "ζ = 10 from x(0) = 3": duffing(zeta=10, x0=3),
        "ε = 0.8 forced by cos 6t": duffing(epsilon=0.8, forcing=lambda t: np.cos(6 * t)),
        "Critical damping": duffing(zeta=1),
        "ζ = 1000": duffing(zeta=1000),
        "Undamped resonance": duffing(forcing=np.cos),
    }
    rhs = ODESystem.from_rhs
    chain = [*np.sin(np.arange(1, 6) * np.pi / 6), 0, 0, 0, 0, 0]
    others = {
        "Duffing, ε = 5": Challenge(Oscillator(epsilon=5), _to(100)),
        "van der Pol, μ = 2": Challenge(rhs(van_der_pol, [2, 0], (2,)), _to(30)),
        "Pendulum from 2.5 rad": Challenge(rhs(pendulum, [2.5, 0]), _to(30)),
        "Lotka–Volterra from (3, 0.5)": Challenge(LotkaVolterra(0.2, 3, 0.5), _to(60)),
        "SIR": Challenge(rhs(sir, [0.999, 0.001, 0], (0.4, 0.1)), _to(160)),
        "FPUT, five masses": Challenge(rhs(fput, chain, (1,)), _to(50)),
        "Lorenz": Challenge(rhs(lorenz, [1, 1, 1]), _to(5)),
        "Allen–Cahn": Challenge(
            FisherKPP(0.01, 1, Sine(2, 1, 0.5), nonlinearity={1: -1, 3: 1}), T_PDE, X_PDE
        ),
        "sine-Gordon": Challenge(Wave(1, 1, Sine(1, 1, 2), nonlinearity=np.sin), T_PDE, X_PDE),
        "Manufactured PDE": Challenge(_manufactured_kpp(), T_PDE, X_PDE),
    }
    challenges = {name: Challenge(case.problem, *case.grid) for name, case in paper.items()}
    challenges |= {name: Challenge(problem, T_ODE) for name, problem in oscillators.items()}
    return challenges | others


FAMILIES = (
    "oscillator", "softening", "stiff", "switched", "predator–prey",
    "van der Pol", "pendulum", "Lorenz", "quadratic system", "PDE",
)  # fmt: skip


def random_challenge(seed: int, index: int) -> tuple[str, Challenge]:
    """One problem of the family FAMILIES[index % 10], anywhere from easy to hopeless."""
    rng = np.random.default_rng([seed, index])
    family = FAMILIES[index % len(FAMILIES)]
    u = rng.uniform
    rhs = ODESystem.from_rhs

    def log(low: float, high: float) -> float:
        return math.exp(u(math.log(low), math.log(high)))

    t = np.linspace(0, log(2, 50), 120)
    amplitude = u(0, 2)
    omega = log(0.3, 8)
    oscillator = functools.partial(
        Oscillator,
        zeta=log(1e-3, 2),
        epsilon=log(0.01, 10),
        x0=u(-2, 2),
        v0=u(-2, 2),
        forcing=lambda t: amplitude * np.cos(omega * t),
    )
    problem: ReferenceProblem
    match family:
        case "oscillator":
            problem = oscillator(omega0=log(0.3, 3), nonlinearity={2: u(-1, 1), 3: 1})
        case "softening":
            problem = oscillator(nonlinearity={2: u(-1, 1), 3: -u(0, 1)})
        case "stiff":
            problem = oscillator(zeta=log(3, 3000))
        case "switched":
            on, off = np.sort(u(0, t[-1], 2))
            problem = oscillator(forcing=Pulse(on, off, amplitude))
        case "predator–prey":
            problem = LotkaVolterra(log(0.1, 3), log(0.1, 5), log(0.1, 5))
        case "van der Pol":
            problem = rhs(van_der_pol, u(-2, 2, 2), (log(0.1, 30),))
        case "pendulum":
            problem = rhs(pendulum, u(-3, 3, 2), (u(0, 0.6), u(0, 1.5)))
        case "Lorenz":
            problem = rhs(lorenz, u(-10, 10, 3), (u(5, 40),))
        case "quadratic system":
            size = int(rng.integers(2, 6))
            linear = rng.normal(size=(size, size))
            pairs = rng.normal(size=(size, size))
            linear += u(0, 2) * np.eye(size)
            start = rng.normal(size=size)
            t = t / 3
            problem = ODESystem(linear, lambda y: y * (pairs @ y), start, log(0.01, 2))
        case _:
            profile = Sine(int(rng.integers(1, 4)), 1, u(0.2, 1.5))
            if rng.random() < 0.5:
                problem = FisherKPP(log(0.01, 1), log(0.05, 2), profile)
            else:
                problem = Wave(log(0.5, 2), log(0.05, 4), profile)
            return family, Challenge(problem, np.linspace(0, u(1, 5), 30), X_PDE)
    return family, Challenge(problem, t)


class Pulse(NamedTuple):
    """A constant force between two times, written with `if`."""

    on: float
    off: float
    height: float

    def __call__(self, t: float) -> float:
        """The force at one time."""
        return self.height if self.on <= t < self.off else 0.0
