"""Adaptive collocation for y' = f(t, y), compiled from start to end.

A step is a collocation method like Radau IIA, with fifteen stages, whose functions are features of
the network in place of polynomials. Its equations are solved by fixed-point (Picard) iteration or,
once stiffness is detected, by a simplified Newton iteration. The step size follows the local error
and the number of iterations. The whole integration is run at least twice, and the gap between two
runs estimates the global error. A step is what the public interface calls a window.

See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, sections II.4 (step size
control), II.6 (dense output and discontinuities) and II.7 (collocation); and Hairer and Wanner,
volume II, section IV.8 (the Newton iteration).

| file | what it holds |
|---|---|
| `integrate.py` | the runs, each tighter than the last |
| `global_error.py`, `noise.py` | the gap between two of them, and the components left out of it |
| `run.py`, `loop.py` | one run: its Python side, and its compiled loop over the steps |
| `control.py` | the step size, and stiffness detection |
| `step.py`, `implicit.py` | one step, and the linear algebra of an implicit one |
| `switches.py`, `events.py` | discontinuities and events within a step |
| `dense_output.py` | the solution between the steps |
| `records.py` | what all of those read and write |
"""
