"""Nonlinear ODEs and PDEs by one-shot linear solves on the features of a pretrained network.

The names below are the whole public interface. Everything in the submodules may change.
"""

from .engine.api.solution import ConvergenceWarning, Solution
from .engine.api.solver import Solver, solve
from .network.backbone import Backbone
from .network.files import load_backbone
from .network.training import pretrain
from .problems.heat_and_wave import FisherKPP, Wave
from .problems.oscillators import LotkaVolterra, Oscillator
from .problems.pde import PDE, Neumann
from .problems.system import ODESystem

__all__ = [
    "PDE",
    "Backbone",
    "ConvergenceWarning",
    "FisherKPP",
    "LotkaVolterra",
    "Neumann",
    "ODESystem",
    "Oscillator",
    "Solution",
    "Solver",
    "Wave",
    "load_backbone",
    "pretrain",
    "solve",
]
