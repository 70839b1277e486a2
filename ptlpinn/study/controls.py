"""Stand-ins for the trained network, which plug into the same solver as `backbone`."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

from .. import LotkaVolterra, Solver, load_backbone, pretrain
from ..oneshot.basis import coordinate, orthogonalised
from ..oneshot.features import DEGREE, Features, features_of
from ..oneshot.plan import Size
from ..oneshot.system import SystemSolve
from .cases import Case

POLYNOMIALS = np.eye(DEGREE)[1:]


def _tabulated(backbone: Any) -> Features:
    features = features_of(backbone)
    assert isinstance(features, Features)
    return features


@functools.cache
def chebyshev() -> Features:
    """Chebyshev polynomials. On a stiff window they get the stiff backbone's graded input."""
    return Features(POLYNOMIALS, 0, Features(POLYNOMIALS, _tabulated(load_backbone("stiff")).layer))


@functools.cache
def untrained() -> Features:
    """The two tuned networks before their first step, with their features ranked as usual."""
    smooth, stiff = (
        _tabulated(pretrain(progress=False, **{**load_backbone(name).settings, "steps": 0}))
        for name in ("smooth", "stiff")
    )
    return Features(smooth.table, 0, stiff)


def at_width(case: Case, backbone: Any, width: int) -> Solver:
    """A row's series, summed to convergence on exactly this many features in t and in x."""
    periodic = isinstance(case.problem, LotkaVolterra) or getattr(case.problem, "zeta", 1) == 0
    solver = case.solver(
        method="lindstedt" if periodic else "standard", tol=1e-11, backbone=backbone
    )
    solver._route = solver._route._replace(sizes=(Size(width, width * case.is_pde),))
    return solver


class _RungeKuttaSolve(SystemSolve):
    matrix: np.ndarray

    def heads(self, start: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        nodes, layer = self.basis.nodes, self.basis.layer
        given = BarycentricInterpolator(coordinate(nodes, layer), forcing, axis=2, rng=0)

        def slope(u: Any, y: np.ndarray) -> np.ndarray:
            f = given(coordinate(u, layer)) - y.reshape(start.shape) @ self.matrix.T
            return self.length * f.ravel()

        y = solve_ivp(slope, (0, 1), start.ravel(), "RK45", nodes, rtol=1e-10, atol=1e-12).y
        return y.reshape(*start.shape, -1) @ self.basis.fit


class Hierarchy(Features):
    """The linear problems of a series solved by RK45 at 1e-10, with no network.

    Polynomials only carry the result from one order to the next.
    """

    def factorise(self, operator: Any, length: float, width: int, space: Any) -> SystemSolve:
        """The same solve at any width."""
        solve = _RungeKuttaSolve(2, length, orthogonalised(self.table[:80], self.layer))
        solve.matrix = operator.matrix
        return solve


def hierarchy() -> Features:
    """RK45 in place of the one-shot solve, for ODEs with two states."""
    return Hierarchy(POLYNOMIALS, 0, Hierarchy(POLYNOMIALS, 0.01))
