"""The numbers behind Figures 2 to 14 and Table 2, for any set of networks.

The notebooks draw each figure from the shipped networks. The verdicts need the same numbers from
other seeds, from untrained networks and from the authors', always at the paper's own settings.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ellipk

import ptlpinn as ptl
from study.paper import fits
from study.paper.cases import (
    BY_ORDER,
    ROWS,
    T_ODE,
    Case,
    duffing,
    kpp,
    predators,
    quiet_solve,
    wave,
)
from study.paper.published import first_to_grow, lindstedt_by_rk45, series_by_rk45, stopped
from study.references.classical import reference
from study.references.errors import iae, mae
from study.references.hierarchy import exact_series

Models = Mapping[str, ptl.Backbone]  # by shipped name, without "paper_"
Scores = dict[str, float]

DUFFING = cast(ptl.Oscillator, ROWS["undamped"].problem)
T_CORRECTIONS = np.linspace(0, 12, 512)  # so that the series is solved on τ <= 15


def _model(case: Case) -> str:
    return case.backbone.removeprefix("paper_")


def _error(
    backbone: ptl.Backbone,
    case: Case,
    t: np.ndarray | None = None,
    order: int = 5,
    initial_conditions: str = "leading",
    passes: int = 2,
) -> float:
    """The MAE of one solve, on the grid of the tables or else at the times t."""
    grid = case.grid if t is None else (t, None)
    y = quiet_solve(
        case.problem,
        *grid,
        backbone=backbone,
        order=order,
        initial_conditions=initial_conditions,
        passes=passes,
    ).y
    return mae(y, reference(case.problem, *grid), case.is_pde)


def _errors(models: Models, cases: Mapping[str, Case], t: np.ndarray | None = None) -> Scores:
    """The same for each case whose network is among the models."""
    return {
        name: _error(models[_model(case)], case, t)
        for name, case in cases.items()
        if _model(case) in models
    }


def figure_2(models: Models) -> Scores:
    """The worst MAE of five starts, for each approach. Also the worst IAE, on two spans."""
    model = models["overdamped"]
    starts = (0.5, 1, 1.5, 2, 3)

    def worst(approach: str, span: float) -> float:
        t = np.linspace(0, span, 512)
        cases = [duffing(10, x0=x0) for x0 in starts]
        return max(_error(model, case, t, order=15, initial_conditions=approach) for case in cases)

    span = min(30, model.domain[0])
    found = {approach: worst(approach, span) for approach in ("leading", "uniform")}
    return found | {"iae": span * found["uniform"], "iae to 10": 10 * worst("uniform", 10)}


def figure_3(models: Models) -> Scores:
    """Each model's largest MAE on four overdamped oscillators."""
    cases = [duffing(zeta, epsilon=0.8, forcing=np.cos) for zeta in (5, 10, 30, 60)]
    names = ["undamped_set_a", "underdamped_set_c", "overdamped", "undamped", "underdamped"]
    t = np.linspace(0, 20, 512)
    return {name: max(_error(models[name], case, t, order=9) for case in cases) for name in names}


def figure_4(models: Models) -> Scores:
    """The first order whose term of ω grows, and the error of ω just before it and at order 12.

    If no term grows, that order is 13.
    """
    epsilon = 0.8
    found: Scores = {}
    problem = duffing(epsilon=epsilon).problem
    omega = np.pi * np.sqrt(1 + epsilon) / (2 * ellipk(epsilon / (2 + 2 * epsilon)))
    for name in ("undamped_set_a", "one_head", "underdamped_set_c", "undamped", "underdamped"):
        sol = quiet_solve(problem, T_CORRECTIONS, backbone=models[name], order=12)
        terms = np.asarray(sol.frequency_corrections)
        errors = abs(terms.cumsum() - omega)
        order = first_to_grow(terms)
        found[f"{name} grows at"] = order
        found[f"{name} stopped"] = errors[order - 1]
        found[f"{name} last"] = errors[-1]
    return found


def corrections(backbone: ptl.Backbone) -> Scores:
    """The largest error of Duffing's corrections 1, 5 and 8, relative to the peak of each."""
    sol = quiet_solve(DUFFING, T_CORRECTIONS, backbone=backbone, order=8)
    assert isinstance(sol.frequency, float)
    exact = lindstedt_by_rk45(DUFFING, 8, abs(sol.frequency) * T_CORRECTIONS)[1]
    errors = abs(sol.corrections[:, 0] - exact).max(axis=1) / abs(exact).max(axis=1)
    return {f"correction {n}": errors[n] for n in (1, 5, 8)}


def figure_5(models: Models) -> Scores:
    """The errors of the corrections, with twelve heads and with one."""
    return {
        f"{name} {correction}": error
        for name in ("undamped_set_a", "one_head", "undamped")
        for correction, error in corrections(models[name]).items()
    }


def figure_6(models: Models) -> Scores:
    """The MAE in each regime."""
    quintic = functools.partial(duffing, nonlinearity={3: -1, 5: 1})
    cases = {"6a": quintic(0), "6b": quintic(0.5, forcing=np.cos), "6c": quintic(5, forcing=np.cos)}
    return _errors(models, cases, np.linspace(0, 12, 150))


def figure_7(models: Models) -> Scores:
    """The MAE of the prey, from each start."""
    cases = {"7a": predators(1.59, 0.95), "7b": predators(1.75, 0.85)}
    return _errors(models, cases, np.linspace(0, 35, 512))


def figure_8(models: Models) -> Scores:
    """The MAE for each profile."""
    return _errors(models, {"8a": kpp(0.1, 1), "8b": kpp(0.01, 3, 2), "8c": kpp(0.01, 5, 2)})


def figure_9(models: Models) -> Scores:
    """The MAE for each mode."""
    return _errors(models, {"9a": wave(1), "9b": wave(3)})


def figure_10(models: Models) -> Scores:
    """For orders 0 to 5, the correlation of -log MAE with the order.

    Also the largest factor between the MAE and that of the RK45 hierarchy.
    """
    orders = range(6)
    found = {}
    for row, case in BY_ORDER.items():
        errors = np.log([_error(models[_model(case)], case, order=n) for n in orders])
        found[f"{row} correlation"] = np.corrcoef(orders, -errors)[0, 1]
        found[f"{row} factor"] = np.exp(abs(errors - np.log(_by_rk45(row))).max())
    return found


@functools.cache
def _by_rk45(row: str) -> list[float]:
    problem = BY_ORDER[row].problem
    return [mae(series_by_rk45(problem, T_ODE, n).y, reference(problem, T_ODE)) for n in range(6)]


def figure_11(models: Models) -> Scores:
    """The largest MAE over the smallest, from 100 points to 500."""
    odes = {row: case for row, case in ROWS.items() if not case.is_pde}
    errors = pd.DataFrame(
        _errors(models, odes, np.linspace(0, 10, n)) for n in (100, 200, 400, 500)
    )
    return (errors.max() / errors.min()).to_dict()


def figure_12(models: Models) -> Scores:
    """The final IAE of the standard series at orders 0, 1 and 6."""
    cases = {
        "forced": duffing(0.25, x0=0.5, forcing=np.cos),
        "undamped": duffing(epsilon=0.6),
        "unforced": duffing(0.25, x0=0.5),
        "more damped": duffing(0.75, x0=0.5, forcing=np.cos),
    }
    found = {}
    for name, case in cases.items():
        end = 15 if name == "undamped" else 8
        t = np.linspace(0, end, 512)
        model = models[_model(case)]
        truth = reference(case.problem, t)
        for n in (0, 1, 6):
            y = quiet_solve(case.problem, t, backbone=model, method="standard", order=n).y
            found[f"{name} {n}"] = iae(y, truth, t)[-1]
    return found


def figure_13(models: Models) -> Scores:
    """The peak and the MAE of each series at order 8."""
    t = np.linspace(0, 15, 512)
    problem = duffing(epsilon=0.6).problem
    found: Scores = {}
    for method in ("standard", "lindstedt"):
        y = quiet_solve(problem, t, backbone=models["undamped"], method=method, order=8).y
        found |= {f"{method} peak": abs(y[0]).max(), f"{method} mae": mae(y, reference(problem, t))}
    return found


def figure_14(models: Models) -> Scores:
    """The MAE after each pass: at order 8 with the authors' stopping rule, and without by order."""
    t = np.linspace(0, 8, 512)
    problem = ptl.Oscillator(epsilon=0.8, forcing=lambda t: np.cos(6 * t))
    case = Case("Forced", problem, "paper_undamped")
    model = models["undamped"]
    truth = reference(case.problem, t)[0]
    found = {}
    for n in (1, 2):
        found[f"pass {n}"] = abs(stopped(problem, t, model, 8, n) - truth).mean()
        for order in range(3, 9):
            found[f"pass {n}, order {order}"] = _error(model, case, t, order=order, passes=n)
    return found


def table_2(models: Models) -> Scores:
    """The MAE of each row."""
    return _errors(models, ROWS)


def table_2_on_their_frequencies(models: Models) -> Scores:
    """The same for the rows whose networks have Fourier inputs, on the authors' frequencies."""
    theirs = dict(undamped=models["undamped_set_a"], underdamped=models["underdamped_set_c"])
    return _errors(theirs, ROWS)


def against_series(backbone: ptl.Backbone | None = None) -> pd.DataFrame:
    """The MAE on each row of Table 2 that a backbone can take, or else on the shipped networks.

    It is taken against the truth and against the exact series, whose own MAE is the floor.
    """
    rows = {}
    refusals = []
    for case in ROWS.values():
        try:
            sol = quiet_solve(case.problem, *case.grid, backbone=backbone or case.backbone)
        except ValueError as refusal:  # it is for the other kind of problem
            refusals.append(refusal)
            continue
        if sol.frequency is None:
            series = exact_series(case.problem, *case.grid)
        else:
            series = series_by_rk45(case.problem, T_ODE, 5).y[0]
        y = sol.y
        truth = reference(case.problem, *case.grid)
        if not case.is_pde:
            y = y[0]
            truth = truth[0]
        pairs = {
            "against the truth": (y, truth),
            "floor": (series, truth),
            "against the series": (y, series),
        }
        rows[case.label] = {name: mae(*pair, case.is_pde) for name, pair in pairs.items()}
    if not rows:
        raise ExceptionGroup("this backbone takes no row of Table 2", refusals)
    return pd.DataFrame(rows).T.rename_axis("row")


ITEMS = [figure_2, figure_3, figure_4, figure_5, figure_6, figure_7, figure_8, figure_9]
ITEMS += [figure_10, figure_11, figure_12, figure_13, figure_14]
ITEMS += [table_2, table_2_on_their_frequencies]


def measure(models: Models) -> pd.DataFrame:
    """Every number, with the figure or table that it belongs to and its name there."""
    rows = [(item.__name__, *score) for item in ITEMS for score in item(models).items()]
    return pd.DataFrame(rows, columns=["item", "case", "value"])


def fit(backbone: ptl.Backbone) -> float:
    """How well one of our networks fits its own heads, as `fits.error` measures it."""
    return fits.error(fits.fitted(backbone), fits.exact(backbone))


def undamped_errors(backbone: ptl.Backbone) -> Scores:
    """One network's `corrections`, and its MAE on a series forced by cos 6t, which no head has.

    All are distances from the same series solved by RK45, so they hold only the network's error.
    """
    forced = duffing(forcing=lambda t: np.cos(6 * t)).problem
    own = quiet_solve(forced, T_ODE, backbone=backbone, method="standard").y
    exact = series_by_rk45(forced, T_ODE, 5, method="standard").y
    return corrections(backbone) | {"forced": mae(own, exact)}
