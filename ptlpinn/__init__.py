"""Nonlinear ODEs and PDEs by one-shot linear solves on the features of a pretrained network.

The names below are the whole public interface. Everything in the submodules may change.
"""

from .network.backbone import Backbone
from .network.files import load_backbone
from .network.training import pretrain
from .problems import FisherKPP, LotkaVolterra, ODESystem, Oscillator, Wave
from .solution import ConvergenceWarning, Solution
from .solver import Solver, solve

__all__ = [
    "Backbone",
    "ConvergenceWarning",
    "FisherKPP",
    "LotkaVolterra",
    "ODESystem",
    "Oscillator",
    "Solution",
    "Solver",
    "Wave",
    "load_backbone",
    "pretrain",
    "solve",
]
