"""Sweeps beyond the paper's rows: where fitted features should pay, and where they cannot."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

import ptlpinn as ptl
from study.aliases import Record
from study.benchmarks import planar
from study.benchmarks.contenders import HAS_HEYOKA
from study.benchmarks.rows import CHECKED, fewest, loosest
from study.experiments import controls
from study.experiments.challenges import lorenz, van_der_pol
from study.pipeline.timing import race
from study.references.errors import peak_error

T = np.linspace(0, 10, 150)
WARM_UP = 4  # calls, by which a Solver has learned what it will


class Sweep(NamedTuple):
    """A problem, and the range from which each swept field is drawn."""

    problem: ptl.Oscillator | ptl.ODESystem
    t: np.ndarray
    ranges: Mapping[str, tuple[float, float]]

    def drawn(self, members: int) -> Callable[[float], dict[str, np.ndarray]]:
        """From a factor near 1 to the fields, so that every call has new members."""
        shares = np.random.default_rng(0).random((len(self.ranges), members))

        def fields(factor: float) -> dict[str, np.ndarray]:
            pairs = zip(self.ranges.items(), factor * shares, strict=True)
            return {name: low + (high - low) * share for (name, (low, high)), share in pairs}

        return fields

    def ours(self, members: int, tol: float) -> Callable[[float], np.ndarray]:
        """The public call, on one Solver."""
        solver = ptl.Solver(self.problem, self.t, tol=tol, workers=1)
        fields = self.drawn(members)
        if "args" in self.ranges:
            return lambda factor: solver.solve(args=(fields(factor)["args"],)).y
        return lambda factor: solver.solve(**fields(factor)).y

    def classical(self, fields: dict[str, np.ndarray]) -> tuple[str, np.ndarray, np.ndarray]:
        """The same members for `planar`: the equation's name, the starts and the parameters."""
        if isinstance(self.problem, ptl.ODESystem):
            mu = fields["args"]
            return "van der Pol", np.tile(self.problem.y0, (len(mu), 1)), mu[:, None].copy()
        zeta = fields.get("zeta", self.problem.zeta)
        epsilon = fields.get("epsilon", self.problem.epsilon)
        starts = np.column_stack([fields["x0"], 0 * fields["x0"]])
        return "Oscillator", starts, np.column_stack([2 * zeta, epsilon])


DUFFING = ptl.Oscillator(zeta=0.4, epsilon=0.5)
FAMILIES = {
    "three parameters": Sweep(DUFFING, T, dict(x0=(0.5, 1), zeta=(0.3, 0.5), epsilon=(0.3, 0.7))),
    "args of a traced function": Sweep(
        ptl.ODESystem.from_rhs(van_der_pol, [2, 0], (1.0,)), T, dict(args=(0.5, 1.5))
    ),
    "several windows": Sweep(ptl.Oscillator(zeta=0.05, epsilon=0.5), 5 * T, dict(x0=(0.5, 1))),
}
UNRELATED = dict(x0=(-2, 2), v0=(-2, 2), zeta=(0, 1), epsilon=(0, 2), omega0=(0.5, 3))
LORENZ = ptl.ODESystem.from_rhs(lorenz, [-5, -7, 20], (28.0,))
# Each with its share of the usual members, and its calls. The last two stop at the very call in
# which the Solver tries to learn, which is when trying costs the most.
HOPELESS = {
    "a small batch": (Sweep(DUFFING, T, dict(x0=(0.5, 1))), 1 / 16, 1),
    "members with nothing in common": (Sweep(DUFFING, T, UNRELATED), 1, WARM_UP),
    "chaos": (Sweep(LORENZ, T, dict(args=(26, 32))), 1 / 4, 1),
}


def _peers(
    name: str, t: np.ndarray, like: np.ndarray
) -> Iterator[tuple[str, Callable[[float], planar.Solve]]]:
    yield "Compiled DP5", functools.partial(planar.dormand_prince, name, t)
    for lanes in (4, 8, 16) if HAS_HEYOKA else ():
        yield "heyoka", functools.partial(planar.heyoka, name, t, like, lanes)
    for method in ("RK45", "DOP853"):
        yield "best SciPy", functools.partial(planar.stacked, name, t, method)


def compare(sweep: Sweep, members: int, accuracy: float, rounds: int) -> list[Record]:
    """Seconds a member, and the error of the first few. The members are in no order."""
    fields = sweep.drawn(members)
    name, starts, parameters = sweep.classical(fields(1))
    some = starts[:CHECKED], parameters[:CHECKED]
    truth = planar.stacked(name, sweep.t, "DOP853", 1e-13)(*some)
    warm = sweep.ours(members, accuracy)
    for _ in range(WARM_UP):
        warm(1)
    calls = {
        ("ptlpinn", 0): warm,
        ("ptlpinn, first call", 0): lambda factor: sweep.ours(members, accuracy)(factor),
        ("ptlpinn, in full", 0): controls.in_full(sweep.ours(members, accuracy)),
    }

    def peer(solve: planar.Solve, factor: float) -> np.ndarray:
        return solve(*sweep.classical(fields(factor))[1:])

    def error(solve: planar.Solve) -> float:
        return peak_error(solve(*some), truth)

    for k, (contender, make) in enumerate(_peers(name, sweep.t, parameters)):
        tol = loosest(make, error, accuracy)
        if tol:
            calls[contender, k] = functools.partial(peer, make(tol))
    steps = fewest(functools.partial(planar.fixed_step, name, sweep.t), error, accuracy)
    if steps:
        calls["Fixed RK4", 0] = functools.partial(peer, planar.fixed_step(name, sweep.t, steps))
    return [
        dict(
            contender=key[0],
            seconds=time.median / members,
            error=peak_error(calls[key](1)[:CHECKED], truth),
        )
        for key, time in race(calls, rounds).items()
    ]


def overhead(sweep: Sweep, members: int, calls: int, tol: float, rounds: int) -> float:
    """The time of a new Solver's first calls, over that with no attempt to learn."""

    def first(factor: float) -> None:
        call = sweep.ours(members, tol)
        for _ in range(calls):
            call(factor)

    times = race({"tried": first, "not": controls.in_full(first)}, rounds)
    return times["tried"].median / times["not"].median
