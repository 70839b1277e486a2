"""Finding the components that are only rounding error, like the middle of a symmetric chain.

No two runs agree on such a component relative to its own size, so it is not held to the tolerance.
"""

from __future__ import annotations

import numpy as np

from ..grid import Grid
from ..jit.kernels import kernel
from ..tracing.equation import Equation
from ..tracing.evaluate import tabulate
from .records import Components
from .run import Run

ROUNDING_LEVEL = 1e-12  # of the largest component: what the rounding of a long run can add up to
PERTURBATION = 1e-14  # of each component, which is the rounding of a few steps
NOISE_PERTURBATION = 10  # times its peak, for one that is noise, since all of that is in doubt
SAMPLED_TIMES = 8  # times at which the slopes are compared
ROUNDS = 4  # each of which follows the noise one coupling further


@kernel
def any_at_rounding_level(components: Components) -> bool:
    """Whether a component that rose from zero stayed so small that it may be noise."""
    for member in range(len(components)):
        biggest = 0.0
        for each in components[member]:
            biggest = max(biggest, each.peak)
        for each in components[member]:
            rose_from_zero = each.least_scale and not each.keeps_scale
            if rose_from_zero and 0 < each.peak < ROUNDING_LEVEL * biggest:
                return True
    return False


def mark_noise(equation: Equation, grid: Grid, run: Run) -> None:
    """Mark those that are no larger than what the rounding of the others does to their slope."""
    some = np.arange(1, SAMPLED_TIMES + 1) * (len(grid.compared) - 1) // SAMPLED_TIMES
    y, t = run.y[:, :, some], grid.t0 + grid.compared[None, some]
    components, program = run.components, equation.model.program
    peaks = components["peak"]
    biggest = peaks.max(axis=1, keepdims=True)
    is_small = (equation.start == 0) & (peaks > 0) & (peaks < ROUNDING_LEVEL * biggest)
    slopes, noise = tabulate(program, equation.parameters, t, y), np.zeros(peaks.shape, bool)
    signs = np.sin(np.arange(1, y[0].size + 1) ** 2.0).reshape(y.shape[1:])  # as good as random
    for _ in range(ROUNDS):
        sizes = np.where(
            noise[:, :, None], NOISE_PERTURBATION * peaks[:, :, None], PERTURBATION * y
        )
        with np.errstate(all="ignore"):
            moved = np.abs(tabulate(program, equation.parameters, t, y + sizes * signs) - slopes)
        found = is_small & ~noise & (peaks < grid.span * np.fmax.reduce(moved, axis=2))
        if not found.any():
            break
        noise |= found
    components["least_scale"] = np.where(noise, biggest, components["least_scale"])
    components["keeps_scale"] |= noise
    components["is_noise"] = noise
