"""The problems of the paper's tables and figures, with the grids on which it judges them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ptlpinn import ConvergenceWarning, FisherKPP, LotkaVolterra, Oscillator, Wave, paper
from ptlpinn.paper.result import Result
from ptlpinn.problems.base import Problem
from study.aliases import OutputGrid, PaperProblem, Quantity

T_ODE = np.linspace(0, 10, 150)
T_PDE = np.linspace(0, 5, 50)
X_PDE = np.linspace(0, 2, 50)
OPERATOR_FIELDS = {
    Oscillator: "omega0",
    LotkaVolterra: "alpha",
    FisherKPP: "diffusion",
    Wave: "speed",
}


class Sine(NamedTuple):
    """amplitude · sin(mode·πx/2) ** power, an initial profile on the paper's domain."""

    mode: int
    power: int = 1
    amplitude: float = 1.0

    def __call__(self, x: Quantity) -> Quantity:
        """The profile at x."""
        return self.amplitude * np.sin(self.mode * np.pi / 2 * x) ** self.power


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, and the paper-recipe backbone that goes with it."""

    label: str
    problem: PaperProblem
    backbone: str

    @property
    def is_pde(self) -> bool:
        """Whether it has a spatial grid."""
        return hasattr(self.problem, "length")

    @property
    def grid(self) -> OutputGrid:
        """(t, x), with x None for an ODE."""
        return (T_PDE, X_PDE) if self.is_pde else (T_ODE, None)

    def varied(self, scale: Quantity) -> dict[str, object]:
        """Fields that scale the initial displacement from equilibrium, by one number or many."""
        p = self.problem
        if isinstance(p, LotkaVolterra):
            return {"x0": 1 + scale * (p.x0 - 1)}
        if isinstance(p, Oscillator):
            return {"x0": scale * p.x0}
        mode, power, _ = cast(Sine, p.initial)
        if isinstance(scale, np.ndarray):
            return {"initial": [Sine(mode, power, s) for s in scale]}
        return {"initial": Sine(mode, power, scale)}

    def new_operator(self, scale: Quantity) -> dict[str, Quantity]:
        """Fields that scale one parameter of the linear operator."""
        name = OPERATOR_FIELDS[type(self.problem)]
        return {name: scale * getattr(self.problem, name)}


def regime_of(zeta: float) -> str:
    """The name of an oscillator's regime."""
    if zeta == 0:
        return "undamped"
    return "underdamped" if zeta < 1 else "overdamped"


def duffing(zeta: float = 0, **fields: object) -> Case:
    """The paper's oscillator, on the backbone of its regime."""
    regime = regime_of(zeta)
    label = f"{regime.capitalize()}, ζ = {zeta:g}" if zeta else "Undamped"
    return Case(label, Oscillator(zeta=zeta, epsilon=0.5).replaced(fields), f"paper_{regime}")


def predators(x0: float, y0: float) -> Case:
    """The paper's Lotka–Volterra system."""
    return Case("Lotka–Volterra", LotkaVolterra(alpha=0.2, x0=x0, y0=y0), "paper_undamped")


def kpp(diffusion: float, mode: int, power: int = 1) -> Case:
    """The paper's Fisher–KPP equation."""
    problem = FisherKPP(diffusion=diffusion, epsilon=0.5, initial=Sine(mode, power))
    return Case("Fisher–KPP", problem, "paper_kpp")


def wave(mode: int) -> Case:
    """The paper's wave equation."""
    return Case("Wave", Wave(speed=1, epsilon=0.5, initial=Sine(mode)), "paper_wave")


ROWS = {
    "undamped": duffing(),
    "zeta_0.4": duffing(0.4),
    "zeta_0.6": duffing(0.6),
    "zeta_10": duffing(10),
    "zeta_30": duffing(30),
    "kpp": kpp(0.1, 1),
    "wave": wave(1),
    "lotka_volterra": predators(1.59, 0.95),
}

ABSTRACT = ["undamped", "zeta_0.6", "zeta_10", "lotka_volterra"]  # the graphical abstract's rows

# The problems of Figure 10.
BY_ORDER = {
    "undamped": ROWS["undamped"],
    "zeta_0.5": duffing(0.5, forcing=np.cos),
    "zeta_5": duffing(5, forcing=np.cos),
    "lotka_volterra": ROWS["lotka_volterra"],
}


def quiet_solve(
    problem: Problem, t: np.ndarray, x: np.ndarray | None = None, **options: Any
) -> Result:
    """`paper.solve` without its estimate or its warning, for where the truth is at hand."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return paper.Solver(problem, t, x, **options).solve()


def are_the_timed(problems: dict[str, tuple[PaperProblem, str]], cases: dict[str, Case]) -> bool:
    """Whether a notebook's own (problem, backbone) pairs are those whose times it shows."""

    def agrees(row: str) -> bool:
        problem, backbone = problems[row]
        case = cases[row]
        own = quiet_solve(problem, *case.grid, backbone=backbone)
        timed = quiet_solve(case.problem, *case.grid, backbone=backbone)
        return backbone == case.backbone and np.allclose(own.y, timed.y, atol=1e-5)

    return problems.keys() == cases.keys() and all(map(agrees, cases))
