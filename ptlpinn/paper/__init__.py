"""The public calls of the paper's method. The method itself is in `ptlpinn/method/`.

| file | what it holds |
|---|---|
| `solver.py` | `solve` and `Solver`, and the checks of their arguments |
| `formulation.py` | what it means to read a problem into the paper's symbols |
| `odes.py`, `pdes.py`, `ends.py` | that reading, for each kind of problem and of boundary |
| `reading.py` | which of those a problem gets |
| `driver.py` | one solve: which series, over what span, on which M⁻¹ |
| `batches.py` | which members of a batch are solved together |
| `checking.py`, `diagnosis.py` | an answer's residual and error, and the cause of a poor one |
| `result.py` | what a solve returns |
| `pretraining.py`, `family.py` | `pretrain_for` and `hierarchy_loss`, and the problems they take |
"""

from .pretraining import hierarchy_loss, pretrain_for
from .solver import Solver, solve

__all__ = ["Solver", "hierarchy_loss", "pretrain_for", "solve"]
