"""What an inference repeats: Burgers' family, solved singly, in a batch and with its gradient.

Every contender gets the fastest of its settings whose largest error on the family is within a bar.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch
import torchdiffeq
from scipy.integrate import odeint
from scipy.interpolate import BarycentricInterpolator

import ptlpinn as ptl
from study.pipeline.timing import race
from study.references.burgers import burgers, cole_hopf, start
from study.references.classical import chebyshev_derivative

T = np.linspace(0, 2, 11)
X = np.linspace(0, 2, 21)
LOWEST = (0.05, 0.2, -0.05)  # of ν, a and b
HIGHEST = (0.1, 0.4, 0.05)
MIDDLE = (0.075, 0.3, 0.0)

TOLERANCES = (3e-3, 1e-3, 3e-4, 1e-4, 3e-5)
STEPS = (1, 2, 3, 4, 6, 8)  # between two output times
FIXED_STEP_METHODS = ("euler", "midpoint", "heun3", "rk4")
ORDERS = range(2, 9)

# From ν, a and b to u at X and T. Each of the three may be an array of members.
SolveBurgers = Callable[..., np.ndarray]


def draws(count: int, seed: int) -> np.ndarray:
    """Members of the family, with one in each row."""
    return np.random.default_rng(seed).uniform(LOWEST, HIGHEST, (count, 3))


def largest_error(solve: SolveBurgers, members: np.ndarray, at_once: bool = False) -> float:
    """That of any of these members, at any point of the output."""
    with warnings.catch_warnings(action="ignore"):
        found = solve(*members.T) if at_once else [solve(*each) for each in members.tolist()]
    gaps = np.array(found) - [cole_hopf(T, X, *each) for each in members]
    return float(np.nan_to_num(np.abs(gaps), nan=np.inf).max())


def fastest(
    settings: Mapping[str, SolveBurgers],
    members: np.ndarray,
    bar: float,
    timed: Callable[[SolveBurgers], object],
) -> tuple[str, SolveBurgers]:
    """Of the settings that are within the bar, the one on which `timed` is quickest."""
    corners = np.array(list(itertools.product(*zip(LOWEST, HIGHEST, strict=True))))
    likely = [name for name in settings if largest_error(settings[name], corners) <= 2 * bar]
    calls = {name: lambda _, name=name: timed(settings[name]) for name in likely}
    times = race(calls, rounds=3, turn=0.002)
    for name in sorted(times, key=lambda name: times[name].median):
        if largest_error(settings[name], members) <= bar:
            return name, settings[name]
    raise ValueError(f"no setting reaches {bar:g}")


class BurgersLines:
    """The method of lines on so many Chebyshev points, whose two ends are left out."""

    def __init__(self, count: int) -> None:
        nodes, first, weights = chebyshev_derivative(2, count)
        self.x = nodes[1:-1]
        self.first = first[1:-1, 1:-1].copy()
        self.second = (first @ first)[1:-1, 1:-1].copy()
        self.to_output = BarycentricInterpolator(nodes, np.eye(count), wi=weights)(X)[
            :, 1:-1
        ].copy()

    def by_odeint(self, tol: float) -> SolveBurgers:
        """One member at a time."""

        def solve(nu: float, a: float, b: float) -> np.ndarray:
            diffusion = nu * self.second

            def slopes(u: np.ndarray, t: float) -> np.ndarray:
                return diffusion.dot(u) - u * self.first.dot(u)

            u = odeint(slopes, start(self.x, nu, a, b), T, rtol=tol, atol=tol)
            return self.to_output @ u.T

        return solve

    def by_numpy(self, steps: int) -> SolveBurgers:
        """Classical Runge–Kutta on every member at once."""
        h = T[1] / steps

        def solve(nu: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            def slopes(u: np.ndarray) -> np.ndarray:
                return nu * (self.second @ u) - u * (self.first @ u)

            u = np.asarray(start(self.x[:, None], nu, a, b))  # type: ignore[arg-type]
            found = [u]
            for _ in range(steps * (len(T) - 1)):
                k1 = slopes(u)
                k2 = slopes(u + h / 2 * k1)
                k3 = slopes(u + h / 2 * k2)
                k4 = slopes(u + h * k3)
                u = u + h / 6 * (k1 + 2 * (k2 + k3) + k4)
                found.append(u)
            return (self.to_output @ np.array(found[::steps])).T.squeeze()

        return solve

    def by_torchdiffeq(self, method: str, **options: object) -> SolveBurgers:
        """One member, on tensors."""
        first, second, to_output, times = map(
            torch.tensor, (self.first, self.second, self.to_output, T)
        )
        of_a = torch.tensor(start(self.x, 0, 1, 0))
        of_b = torch.tensor(start(self.x, 0, 0, 1))

        def solve(nu: torch.Tensor, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
            diffusion = nu * second

            def slopes(t: torch.Tensor, u: torch.Tensor) -> torch.Tensor:
                return diffusion @ u - u * (first @ u)

            u = torchdiffeq.odeint(slopes, a * of_a + b * of_b, times, method=method, **options)
            return to_output @ u.T

        return solve


def odeint_settings(counts: Sequence[int]) -> dict[str, SolveBurgers]:
    """Each number of points, at each tolerance."""
    pairs = itertools.product(counts, TOLERANCES)
    return {f"{n} points, tolerance {tol:g}": BurgersLines(n).by_odeint(tol) for n, tol in pairs}


def numpy_settings(counts: Sequence[int]) -> dict[str, SolveBurgers]:
    """Each number of points, with each step."""
    pairs = itertools.product(counts, STEPS)
    return {f"{n} points, {k * (len(T) - 1)} steps": BurgersLines(n).by_numpy(k) for n, k in pairs}


def torchdiffeq_settings(counts: Sequence[int]) -> dict[str, SolveBurgers]:
    """Each number of points, with each fixed step and with its adaptive default."""
    settings = {}
    for count in counts:
        lines = BurgersLines(count)
        for method, steps in itertools.product(FIXED_STEP_METHODS, STEPS):
            name = f"{count} points, {steps * (len(T) - 1)} steps of {method}"
            settings[name] = lines.by_torchdiffeq(method, options={"step_size": T[1] / steps})
        for tol in TOLERANCES:
            name = f"{count} points, dopri5 at {tol:g}"
            settings[name] = lines.by_torchdiffeq("dopri5", rtol=tol, atol=tol)
    return settings


def _by_solver(solver: ptl.Solver | ptl.paper.Solver) -> SolveBurgers:
    return lambda *args: solver.solve(args=args).y


def series_settings(backbone: ptl.Backbone, centre: object) -> dict[str, SolveBurgers]:
    """The public call of the method, at each order about a centre."""
    problem = burgers(*MIDDLE)
    settings = {}
    for order in ORDERS:
        solver = ptl.paper.Solver(problem, T, X, backbone=backbone, about=centre, order=order)
        settings[f"{backbone.width} features, order {order}"] = _by_solver(solver)
    return settings


def general_settings(tol: float, warm_up: int) -> dict[str, SolveBurgers]:
    """The general solver on one thread, once it has fitted its polynomial to so many members."""
    solve = _by_solver(ptl.Solver(burgers(*MIDDLE), T, X, tol=tol, workers=1))
    solve(*draws(warm_up, seed=2).T)
    return {f"tolerance {tol:g}, after {warm_up:,} members": solve}


def gradient(solve: SolveBurgers, member: np.ndarray) -> torch.Tensor:
    """That of the sum of the squares of u, by ν, a and b."""
    numbers = torch.tensor(member, requires_grad=True)
    torch.square(solve(*numbers)).sum().backward()
    return numbers.grad
