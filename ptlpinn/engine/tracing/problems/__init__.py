"""From a problem to its equation. Each file serves its namesake in `ptlpinn/problems/`."""

from __future__ import annotations

import functools

from ....problems.base import Problem
from ....problems.heat_and_wave import FisherKPP, Wave
from ....problems.oscillators import LotkaVolterra, Oscillator
from ....problems.pde import PDE
from ....problems.system import ODESystem
from ..equation import Request
from ..field_equation import AnyEquation
from .heat_and_wave import heat_or_wave
from .oscillators import lotka_volterra, oscillator
from .pde import pde, sample_initial
from .system import system


@functools.singledispatch
def equation_of(problem: Problem, request: Request) -> AnyEquation:
    """The equation of a problem's members, which must all have the same functions."""
    raise TypeError(f"problem must be one of ptlpinn's; got {problem!r}")


equation_of.register(Oscillator, oscillator)
equation_of.register(LotkaVolterra, lotka_volterra)
equation_of.register(ODESystem, system)
equation_of.register(FisherKPP, heat_or_wave)
equation_of.register(Wave, heat_or_wave)
equation_of.register(PDE, pde)


def field_shape(problem: Problem) -> tuple[int, ...]:
    """The axis that a PDE's `y` has for several fields, if it has one."""
    return sample_initial(problem).shape[1:] if isinstance(problem, PDE) else ()
