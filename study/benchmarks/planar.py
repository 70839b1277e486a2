"""Classical solvers of a batch of two-state ODEs: starts and parameters in, all states out.

Each has a row a member. Parameters may have one row for all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from study.benchmarks import runge_kutta
from study.benchmarks.dormand_prince import integrator
from study.references.classical import Classical, integrate

Solve = Callable[[np.ndarray, np.ndarray], np.ndarray]

# These serve arrays and heyoka's expressions alike.
EQUATIONS: dict[str, Callable[..., tuple[np.ndarray, np.ndarray]]] = {
    "Oscillator": lambda x, v, damping, epsilon: (v, -damping * v - x * (1 + epsilon * x * x)),
    "LotkaVolterra": lambda x, y, alpha: (x * (1 - y), alpha * y * (x - 1)),
    "van der Pol": lambda x, v, mu: (v, mu * (1 - x * x) * v - x),
}


def stacked(name: str, t: np.ndarray, method: str, tol: float) -> Solve:
    """The whole batch as one vectorised system, in one call of solve_ivp."""

    def solve(starts: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        columns = parameters[0].tolist() if len(parameters) == 1 else list(parameters.T.copy())

        def fun(t: float, both: np.ndarray) -> np.ndarray:
            return np.concatenate(EQUATIONS[name](*both.reshape(2, -1), *columns))

        y = integrate(Classical(fun, starts.T.ravel()), t, method, tol)
        return y.reshape(2, len(starts), -1).swapaxes(0, 1)

    return solve


def dormand_prince(name: str, t: np.ndarray, tol: float) -> Solve:
    """The compiled loop."""
    run = integrator(name)
    no_matrix = np.zeros((0, 0))
    return lambda starts, parameters: run(starts, parameters, no_matrix, t, tol, tol)


def fixed_step(name: str, t: np.ndarray, steps: int) -> Solve:
    """The compiled loop that is vectorised across members."""
    run = runge_kutta.integrator(name)
    no_matrix = np.zeros((0, 0))
    return lambda starts, parameters: run(starts, parameters, no_matrix, t, steps)


def for_heyoka(name: str, parameters: np.ndarray) -> list[tuple[object, object]]:
    """The equation. Parameters that all members share are compiled in."""
    import heyoka as hy

    states = hy.make_vars("x", "y")
    swept = [hy.par[k] for k in range(parameters.shape[1])]
    slopes = EQUATIONS[name](*states, *(parameters[0].tolist() if len(parameters) == 1 else swept))
    return list(zip(states, slopes, strict=True))


def heyoka(name: str, t: np.ndarray, like: np.ndarray, lanes: int, tol: float) -> Solve:
    """heyoka's Taylor method in batch mode, for parameters `like` these."""
    import heyoka as hy

    system = for_heyoka(name, like)
    grid = np.repeat(t[:, None], lanes, axis=1)
    batch = hy.taylor_adaptive_batch(system, np.zeros((2, lanes)), tol=tol, fast_math=True)

    def solve(starts: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        result = np.empty((len(starts), 2, len(t)))
        for k in range(0, len(starts), lanes):
            batch.set_time(0.0)
            batch.state[:] = starts[k : k + lanes].T
            if len(like) > 1:
                batch.pars[:] = parameters[k : k + lanes].T
            result[k : k + lanes] = batch.propagate_grid(grid)[-1].T
        return result

    return solve
