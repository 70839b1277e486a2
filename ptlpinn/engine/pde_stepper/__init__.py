"""Adaptive steps in time, and adaptive modes in space, for u_t = A u + F + g(u).

Space is spectral: Fourier modes on a periodic axis, and spectral elements on a bounded one. In
those modes the linear part A is diagonal, so a step solves z' = λz + f for each mode by collocation
on 4 to 16 features, and iterates on f = F + g(u). A is thus implicit and g explicit, as in an
exponential integrator. Where coefficients vary or jump no modes diagonalise A. The same steps are
then taken on a mesh, with λ as a sparse matrix. The space is refined until its last terms are
negligible. As for an ODE, the gap between two runs estimates the global error.

See Trefethen, Spectral Methods in MATLAB (2000), chapters 3 and 10, for the modes; Hochbruck and
Ostermann, Exponential integrators, Acta Numerica 19 (2010), for the splitting; and Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.8, for the collocation.

| file | what it holds |
|---|---|
| `integrate.py` | the runs, each tighter than the last |
| `run.py`, `control.py` | one run, and the size and points of its steps |
| `step.py`, `evaluation.py` | one step's iteration, and the equation on a space |
| `predictor.py`, `convergence.py` | where that iteration starts, and when it ends |
| `layout.py`, `on_modes.py`, `on_mesh.py` | which kind of space it is, and the operator on each |
| `linear.py`, `shifted.py` | a step's linear solve |
| `jumps.py`, `inflow.py` | where the equation jumps, and whether its ends suit it |
| `refinement.py`, `resolution.py`, `data.py` | when the space changes, and what it changes to |
| `stiffness.py` | the part of g that must be implicit too |
| `growth.py`, `diffusion.py` | whether fine modes grow, and whether the diffusion holds up |
| `dense_output.py` | the solution between the steps |
"""
