"""The method of lines: finite volumes of second order, and LSODA with a banded Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint, solve_ivp

from study.aliases import Quantity

MOST_STEPS = 10**6  # of odeint, between two output times


class End(NamedTuple):
    """One field's value there, as a function of t, or else its flux, as one of its value."""

    value: Callable[[float], float] | None = None
    flux: Callable[[float], float] = lambda u: 0.0


class Conservation(NamedTuple):
    """u_t = (x^m flux(x, u, u_x))_x / x^m + source(x, u). Arrays are (points, fields)."""

    flux: Callable[..., np.ndarray]
    initial: Callable[..., Quantity]
    ends: list[tuple[End, End]]  # of each field
    source: Callable[..., np.ndarray] | None = None
    m: int = 0  # 1 in a cylinder, and 2 in a sphere


def by_lines(
    law: Conservation, t: np.ndarray, x: np.ndarray, cells: int, tol: float, by_odeint: bool = True
) -> np.ndarray:
    """As (fields, x, t). There are so many `cells` between two of the evenly spaced points x."""
    nodes = np.linspace(x[0], x[-1], cells * (len(x) - 1) + 1)[:, None]
    faces = np.vstack([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    fields = len(law.ends)
    spacing = nodes[1, 0] - nodes[0, 0]
    areas = faces**law.m
    volumes = np.diff(faces ** (law.m + 1), axis=0) / (law.m + 1)
    ends = [(-side, f, end) for f, pair in enumerate(law.ends) for side, end in enumerate(pair)]
    held = [(place, f, end.value) for place, f, end in ends if end.value]
    free = [(place, f, end.flux) for place, f, end in ends if not end.value]
    fluxes = np.zeros((len(faces), fields))
    inner = faces[1:-1]

    def slope(time: float, y: np.ndarray) -> np.ndarray:
        u = y.reshape(-1, fields).copy()
        for place, f, value in held:
            u[place, f] = value(time)
        fluxes[1:-1] = law.flux(inner, (u[1:] + u[:-1]) / 2, (u[1:] - u[:-1]) / spacing)
        for place, f, flux in free:
            fluxes[place, f] = flux(u[place, f])
        through = fluxes * areas if law.m else fluxes
        rates = (through[1:] - through[:-1]) / volumes
        if law.source:
            rates += law.source(nodes, u)
        for place, f, _ in held:
            rates[place, f] = 0
        return rates.ravel()

    start = (law.initial(nodes) * np.ones((len(nodes), fields))).ravel()
    tols = dict(rtol=tol, atol=tol * max(np.abs(start).max(), 1))
    if by_odeint:
        y = odeint(slope, start, t, ml=fields, mu=fields, tfirst=True, mxstep=MOST_STEPS, **tols)
    else:
        y = solve_ivp(slope, t[[0, -1]], start, "LSODA", t, lband=fields, uband=fields, **tols).y.T
    y = y.reshape(len(t), -1, fields)
    for place, f, value in held:
        y[1:, place, f] = list(map(value, t[1:]))
    return y[:, ::cells].T


def extrapolated(law: Conservation, t: np.ndarray, x: np.ndarray, cells: int) -> np.ndarray:
    """Richardson's extrapolation from so many cells and half as many."""
    coarse = by_lines(law, t, x, cells // 2, 1e-11)
    fine = by_lines(law, t, x, cells, 1e-11)
    return (4 * fine - coarse) / 3
