"""The paper's two ODEs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .. import checks
from . import base
from .base import Nonlinearity, Number, Problem, Signal


@dataclass(frozen=True, repr=False)
class Oscillator(Problem):
    """x'' + 2ζω0 x' + ω0² x + ε N(x) = f(t), with states x and x'.

    `nonlinearity` maps powers to coefficients, or is a function of x. `forcing` is a number or a
    function of t.
    """

    zeta: Number = 0
    epsilon: Number = 0
    omega0: Number = 1
    nonlinearity: Nonlinearity = field(default_factory=lambda: {3: 1})
    forcing: Signal = None
    x0: Number = 1
    v0: Number = 0

    CHECKS = dict(
        zeta=checks.number,
        epsilon=checks.number,
        omega0=checks.number,
        x0=checks.number,
        v0=checks.number,
        nonlinearity=base.nonlinearity,
        forcing=base.signal,
    )
    ARGUMENTS = dict(nonlinearity=("x",), forcing=("t",))
    STATES = ("x", "x'")

    def check_together(self, changed: Mapping[str, object]) -> None:
        """ω0 is a frequency."""
        if "omega0" in changed and checks.least(self.omega0) < 0:
            raise ValueError(f"omega0 must be zero or positive; got {checks.least(self.omega0):g}")


@dataclass(frozen=True, repr=False)
class LotkaVolterra(Problem):
    """x' = x - xy and y' = α(xy - y), for prey x and predators y.

    The series expands about (1, 1), as x = 1 + εξ and y = 1 + εη. The populations do not depend
    on `epsilon`, which only names the expansion parameter.
    """

    alpha: Number
    x0: Number
    y0: Number
    epsilon: Number = 0.5

    CHECKS = dict.fromkeys(["alpha", "x0", "y0", "epsilon"], checks.positive)
    STATES = ("prey", "predators")
