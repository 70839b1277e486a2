"""The public calls, and the choice of the route that each takes.

`solver.py` checks the arguments and has the problem traced into an equation. `dispatch.py` lists
the routes that the equation may take, and `route.py` says what a route is. `batch.py` runs blocks
of members on several threads, and `verification.py` holds each trace to its function.
The calls follow SciPy's `solve_ivp` where they can: see Virtanen and others, SciPy 1.0, Nature
Methods 17 (2020).
"""

from ..jit.kernels import compile_kernels
from .solution import Solution
from .solver import Solver, solve

__all__ = ["Solution", "Solver", "compile_kernels", "solve"]
