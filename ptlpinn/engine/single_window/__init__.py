"""A series, or an iteration, in one linear solve over the whole span: the paper's method, compiled.

The equation is u' + B u = F + g(u), or a PDE of that form, with g = -εN. Its linear part is solved
on the features once and for all, and stored as a matrix G from a forcing to its response. A term of
a perturbation series is then one product, and so is a pass of the fixed-point iteration
u ← G(F + g(u)). A second linear solve, by Chebyshev collocation, estimates the error.

See the paper (Alexandrino, Moseley and Protopapas, PTL-PINNs) for the one-shot solve and the
series, and Baker and Graves-Morris, Padé Approximants (1996), for their resummation.

| file | what it holds |
|---|---|
| `widths.py` | how many features to try, and refinement |
| `methods.py`, `lindstedt.py` | iteration and the two series, for a block of members |
| `iteration.py`, `series.py`, `pade.py` | their inner loops |
| `estimate.py` | the error |
| `operators.py` | one operator, and its windows of each width |
| `window.py`, `field.py` | the window of an ODE, and of a PDE |
| `system.py`, `maps.py` | a system as scalar equations, and a stored linear map |
"""
