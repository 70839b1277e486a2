"""Multiple scales to a tolerance, for two states that wind about an equilibrium.

The method is `paper/multiple_scales.py` and `paper/slow_flow.py`. This folder gives it what a user
should not have to: `plane.py` finds the equilibrium, `expansion.py` the range of amplitudes, the
points and the order, and `estimate.py` bounds the error by averaging the residual over a cycle.
See Sanders, Verhulst and Murdock, Averaging Methods in Nonlinear Dynamical Systems (2007).
"""
