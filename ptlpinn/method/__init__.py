"""The published method and nothing else, in NumPy. Read it in this order, beside the paper.

| file | what it holds | in the paper |
|---|---|---|
| `equation.py` | D̂u + εN(u) = F, as a list of constraints | general_nonlinear, eq:L_k |
| `collocation.py` | the interior, initial and boundary points | eq:L_k |
| `basis.py` | the frozen features H | fig:MH-PINN |
| `oneshot.py` | a linear problem on those features, in closed form | eq:calculation_W |
| `series.py` | standard perturbation | eq:general_linear_system |
| `lindstedt.py` | Lindstedt–Poincaré | eq:frequency_expansion, and the appendix |
| `oscillation.py` | that series, read at any time | sec:alternative_perturbation_method |

The last column has labels from the paper's source. docs/method.md sets the mathematics beside the
code, and docs/reproduction.md lists the few places where the text needs correcting. Stage 1, the
pretraining, is in `network/heads.py`.
"""
