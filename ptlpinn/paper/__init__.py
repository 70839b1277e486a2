"""The published method in ordinary NumPy, to be read beside the paper.

| file | what it holds |
|---|---|
| `oneshot.py` | a linear problem on frozen features, in closed form |
| `series.py` | standard perturbation |
| `lindstedt.py` | Lindstedt–Poincaré |
| `equations.py` | the paper's four problems in its symbols: B, N, F and the conditions |
| `driver.py` | `solve`, which puts those together |
| `multiple_scales.py`, `slow_flow.py` | the paper's next step, which `ptlpinn.solve` runs |

Equations are named by their labels in the paper's source. docs/reproduction.md lists the few places
where the text needs correcting.
"""

from .driver import solve

__all__ = ["solve"]
