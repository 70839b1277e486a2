"""What is solved. Each problem lowers itself to y' + B y = F(t) + g(y), with g = -εN."""

from .base import Load, Problem
from .ode import LotkaVolterra, ODESystem, Oscillator
from .pde import FieldOperator, FisherKPP, Wave

__all__ = [
    "FieldOperator",
    "FisherKPP",
    "Load",
    "LotkaVolterra",
    "ODESystem",
    "Oscillator",
    "Problem",
    "Wave",
]
