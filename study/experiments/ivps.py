"""Standard initial-value problems, written as for SciPy.

DETEST is from Hull, Enright, Fellen and Sedgwick (1972). Arenstorf's orbit and the stiff problems
are from Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations, volumes I and II.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from study.aliases import Fun, Vector


class IVP(NamedTuple):
    """y' = fun(t, y) from y0, for t up to `end`."""

    fun: Fun
    y0: Vector
    end: float = 20
    breaks: Vector = ()  # where it is not smooth; only the reference is told


def _orbit(eccentricity: float) -> IVP:
    def gravity(t: float, y: np.ndarray) -> list[float]:
        cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
        return [y[2], y[3], -y[0] / cube, -y[1] / cube]

    speed = np.sqrt((1 + eccentricity) / (1 - eccentricity))
    return IVP(gravity, [1 - eccentricity, 0, 0, speed])


def _linear(matrix: np.ndarray) -> IVP:
    return IVP(lambda t, y: matrix @ y, np.eye(len(matrix))[0])


def _decay_chain(rates: np.ndarray) -> IVP:
    return _linear(np.diag(np.append(-rates, 0)) + np.diag(rates, -1))


def _heat(points: int) -> IVP:
    return _linear(np.eye(points, k=1) - 2 * np.eye(points) + np.eye(points, k=-1))


def _spiral(t: float, y: np.ndarray) -> list[float]:
    return [
        -y[1] - y[0] * y[2] / np.hypot(y[0], y[1]),
        y[0] - y[1] * y[2] / np.hypot(y[0], y[1]),
        y[0] / np.hypot(y[0], y[1]),
    ]


def _outer_planets(t: float, y: np.ndarray) -> np.ndarray:
    masses = np.array(
        [9.54786104043e-4, 2.85583733151e-4, 4.37273164546e-5, 5.17759138449e-5, 2.77777777778e-6]
    )
    places = y[:15].reshape(5, 3)
    cubes = np.linalg.norm(places, axis=1) ** 3
    accelerations = []
    for j in range(5):
        total = -(1.00000597682 + masses[j]) * places[j] / cubes[j]
        for k in range(5):
            if k != j:
                direct = (places[k] - places[j]) / np.linalg.norm(places[k] - places[j]) ** 3
                total = total + masses[k] * (direct - places[k] / cubes[k])
        accelerations.append(2.95912208286 * total)
    return np.concatenate([y[15:], *accelerations])


# The positions of the five planets, and then their velocities.
_PLANETS = np.ravel(
    [
        [3.42947415189, 3.35386959711, 1.35494901715],
        [6.64145542550, 5.97156957878, 2.18231499728],
        [11.2630437207, 14.6952576794, 6.27960525067],
        [-30.1552268759, 1.65699966404, 1.43785752721],
        [-21.1238353380, 28.4465098142, 15.3882659679],
        [-0.557160570446, 0.505696783289, 0.230578543901],
        [-0.415570776342, 0.365682722812, 0.169143213293],
        [-0.325325669158, 0.189706021964, 0.0877265322780],
        [-0.0240476254170, -0.287659532608, -0.117219543175],
        [-0.176860753121, -0.216393453025, -0.0148647893090],
    ]
)


def _three_bodies(t: float, y: np.ndarray, moon: float = 0.012277471) -> list[float]:
    to_earth = ((y[0] + moon) ** 2 + y[1] ** 2) ** 1.5
    to_moon = ((y[0] - 1 + moon) ** 2 + y[1] ** 2) ** 1.5
    return [
        y[2],
        y[3],
        y[0]
        + 2 * y[3]
        - (1 - moon) * (y[0] + moon) / to_earth
        - moon * (y[0] - 1 + moon) / to_moon,
        y[1] - 2 * y[2] - (1 - moon) * y[1] / to_earth - moon * y[1] / to_moon,
    ]


def _hires(t: float, y: np.ndarray) -> list[float]:
    binding = 280 * y[5] * y[7]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        binding - 1.81 * y[6],
        -binding + 1.81 * y[6],
    ]


def _robertson(t: float, y: np.ndarray) -> list[float]:
    return [
        -0.04 * y[0] + 1e4 * y[1] * y[2],
        0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
        3e7 * y[1] ** 2,
    ]


def _van_der_pol(mu: float, end: float) -> IVP:
    return IVP(lambda t, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], [2.0, 0], end)


NON_STIFF = {
    "A1": IVP(lambda t, y: -y, [1.0]),
    "A2": IVP(lambda t, y: -(y**3) / 2, [1.0]),
    "A3": IVP(lambda t, y: y * np.cos(t), [1.0]),
    "A4": IVP(lambda t, y: y / 4 * (1 - y / 20), [1.0]),
    "A5": IVP(lambda t, y: (y - t) / (y + t), [4.0]),
    "B1": IVP(lambda t, y: [2 * (y[0] - y[0] * y[1]), y[0] * y[1] - y[1]], [1.0, 3]),
    "B2": IVP(lambda t, y: [y[1] - y[0], y[0] - 2 * y[1] + y[2], y[1] - y[2]], [2.0, 0, 1]),
    "B3": IVP(lambda t, y: [-y[0], y[0] - y[1] ** 2, y[1] ** 2], [1.0, 0, 0]),
    "B4": IVP(_spiral, [3.0, 0, 0]),
    "B5": IVP(lambda t, y: [y[1] * y[2], -y[0] * y[2], -0.51 * y[0] * y[1]], [0.0, 1, 1]),
    "C1": _decay_chain(np.ones(9)),
    "C2": _decay_chain(np.arange(1.0, 10)),
    "C3": _heat(10),
    "C4": _heat(51),
    "C5": IVP(_outer_planets, _PLANETS),
    **{f"D{k}": _orbit(e) for k, e in enumerate([0.1, 0.3, 0.5, 0.7, 0.9], 1)},
    "E1": IVP(
        lambda t, y: [y[1], -y[1] / (t + 1) - (1 - 0.25 / (t + 1) ** 2) * y[0]],
        [0.6713967071418030, 0.09540051444747446],
    ),
    "E2": _van_der_pol(1, 20),
    "E3": IVP(lambda t, y: [y[1], y[0] ** 3 / 6 - y[0] + 2 * np.sin(2.78535 * t)], [0.0, 0]),
    "E4": IVP(lambda t, y: [y[1], 0.032 - 0.4 * y[1] ** 2], [30.0, 0]),
    "E5": IVP(lambda t, y: [y[1], np.sqrt(1 + y[1] ** 2) / (25 - t)], [0.0, 0]),
    "Arenstorf": IVP(_three_bodies, [0.994, 0, 0, -2.00158510637908252], 17.0652165601579626),
}

STIFF = {
    "HIRES": IVP(_hires, [1.0, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122),
    "ROBER 40": IVP(_robertson, [1.0, 0, 0], 40),
    "ROBER 1e5": IVP(_robertson, [1.0, 0, 0], 1e5),
    "VDPOL 100": _van_der_pol(100, 300),
    "VDPOL 1000": _van_der_pol(1000, 3000),
}


def _repressilator(t: float, y: np.ndarray) -> np.ndarray:
    message = y[:3]
    protein = y[3:]
    return np.concatenate(
        [216 / (1 + np.roll(protein, 1) ** 2) + 0.216 - message, 5 * (message - protein)]
    )


def _epidemic(t: float, y: np.ndarray) -> np.ndarray:
    change = np.zeros(4)
    infected = 0.9 * y[0] * y[2]
    change[0] = -infected
    change[1] = infected - y[1] / 5
    change[2] = y[1] / 5 - y[2] / 7
    change[3] = y[2] / 7
    return change


# Models that played no part in tuning the solver.
TEXTBOOK = {
    "Lorenz": IVP(
        lambda t, y: [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]],
        [1.0, 1, 1],
        10,
    ),
    "Pendulum": IVP(lambda t, y: [y[1], -math.sin(y[0])], [2.5, 0], 30),
    "Brusselator": IVP(
        lambda t, y: [1 + y[0] ** 2 * y[1] - 4 * y[0], 3 * y[0] - y[0] ** 2 * y[1]], [1.5, 3]
    ),
    "FitzHugh–Nagumo": IVP(
        lambda t, y: [y[0] - y[0] ** 3 / 3 - y[1] + 0.5, 0.08 * (y[0] + 0.7 - 0.8 * y[1])],
        [-1.0, 1],
        200,
    ),
    "SEIR": IVP(_epidemic, [0.999, 0, 0.001, 0], 200),
    "Repressilator": IVP(_repressilator, [1.0, 2, 3, 0, 0, 0], 50),
    "Michaelis–Menten": IVP(
        lambda t, y: [-y[0] / (0.3 + y[0]), y[0] / (0.3 + y[0]) - 0.2 * y[1]], [5.0, 0]
    ),
}

_TIMES = np.linspace(0, 20, 1000)
_SAMPLES = np.random.default_rng(0).normal(size=1000)

AWKWARD = {
    "np.interp on 1,000 samples": IVP(
        lambda t, y: np.interp(t, _TIMES, _SAMPLES) - y, [0.0], 20, _TIMES
    ),
    "a switch at if t < 5": IVP(
        lambda t, y: [y[1], (1.0 if t < 5 else -1.0) - y[0] - 0.2 * y[1]], [0.0, 0], 20, [5]
    ),
    "untraceable, cheap": IVP(lambda t, y: [y[1], -special.j1(y[0]) - 0.1 * y[1]], [2.0, 0], 40),
    "untraceable, costly": IVP(
        lambda t, y: np.append(
            y[2:],
            np.linalg.solve([[2, np.cos(y[0] - y[1])], [np.cos(y[0] - y[1]), 1]], -np.sin(y[:2])),
        ),
        [0.5, 0.2, 0, 0],
    ),
}

SETS = {"non-stiff": NON_STIFF, "stiff": STIFF, "textbook": TEXTBOOK, "awkward": AWKWARD}
