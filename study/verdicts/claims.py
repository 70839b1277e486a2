"""Each claim of the paper, once, with its tests. Those on networks must hold for every seed."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from study.paper.cases import ABSTRACT
from study.pipeline.outputs import published
from study.references.errors import FAILED
from study.verdicts.judging import Claim, Finding, Results, span

SOLVED = 2.5e-2  # the MAE at which the paper calls a gradient fit solved
LIKE = 3  # an error within this factor of a published one is of the same order
MARGIN = 2  # one error is better than another only by this factor, which seeds and rounding are not
CORRECTIONS = ["correction 1", "correction 5", "correction 8"]

Test = Callable[[Results], Finding]
CLAIMS: dict[str, Claim] = {}


def claim(
    text: str, source: str, notebook: int, has_authors: bool = True
) -> Callable[[Test], Test]:
    """Enter the function below in CLAIMS, as the test of this claim."""

    def enter(test: Test) -> Test:
        CLAIMS[test.__name__] = Claim(text, source, notebook, test, has_authors)
        return test

    return enter


def _like_published(errors: pd.DataFrame, quoted: pd.Series) -> Finding:
    """A figure whose panels each quote an MAE, which rises from one to the next."""
    quoted = quoted[errors.columns]
    return Finding(
        f"MAE {span(errors)}; the paper has {span(quoted)}",
        {
            f"each is below {LIKE} times the paper's": errors < LIKE * quoted,
            "it rises by panel": errors.diff(axis=1).iloc[:, 1:] > 0,
        },
    )


def _speed_up(r: Results, baselines: list[str]) -> pd.Series:
    """Of a no-invert solve over the fastest of these. A solve that failed has no speed."""
    ratio = r.times[baselines].min(axis=1) / r.times.paper_no_invert
    return ratio.where(r.errors.largest <= FAILED, 0)


def _published_speed_up(r: Results, baselines: list[str]) -> pd.Series:
    fastest = r.times[[f"published_{name}" for name in baselines]].min(axis=1)
    return fastest / r.times.published_paper_no_invert


@claim("The error is of order 1e-3 or less on eight problems", "Table 2", 7)
def accuracy(r: Results) -> Finding:
    errors = r.scores.table_2
    ratio = errors / published("table2").ptl_pinn[errors.columns]
    return Finding(
        f"MAE {span(errors)}, at most {ratio.max(axis=None):.2g} times the paper's",
        {f"each row is below {LIKE} times the paper's": ratio < LIKE},
    )


@claim("Three damping regimes are solved, to an error of order 1e-2", "Figure 6", 3)
def regimes(r: Results) -> Finding:
    errors = r.scores.figure_6
    return Finding(f"MAE {span(errors)}", {f"each is below {LIKE}e-2": errors < LIKE * 1e-2})


@claim("The undamped network solves Lotka–Volterra", "Figure 7", 3)
def lotka_volterra(r: Results) -> Finding:
    return _like_published(r.scores.figure_7, published("figures").mae)


@claim("Fisher–KPP is solved, less well for finer profiles", "Figure 8", 4)
def fisher(r: Results) -> Finding:
    return _like_published(r.scores.figure_8, published("figures").mae)


@claim("The wave equation is solved, less well for higher modes", "Figure 9", 4, False)
def wave(r: Results) -> Finding:
    return _like_published(r.scores.figure_9, published("figures").mae)


@claim("Accuracy does not depend on the number of points", "Figure 11", 7)
def points(r: Results) -> Finding:
    variation = r.scores.figure_11
    return Finding(
        f"the MAE varies {span(variation, '.1f')} times from 100 to 500 points",
        {f"by less than {MARGIN} times, in each row": variation < MARGIN},
    )


@claim("It is up to ten times as fast as Runge–Kutta, at a like error", "abstract", 7, False)
def speed(r: Results) -> Finding:
    alike = _speed_up(r, ["RK45"]).where(r.errors.paper < 10 * r.errors.RK45, 0)
    return Finding(
        f"at best {alike.max():.1f} times as fast as RK45, on a row that it solves as well",
        {
            "some row that is solved, within 10 times RK45's MAE, is 10 times as fast": alike.max()
            >= 10
        },
    )


@claim("It beats RK45 on three oscillators, and Adam is slowest", "graphical abstract", 7, False)
def graphical_abstract(r: Results) -> Finding:
    ours, theirs = _speed_up(r, ["RK45"])[ABSTRACT], _published_speed_up(r, ["RK45"])[ABSTRACT]
    slowest = r.times.loc[ABSTRACT, ["RK45", "paper_no_invert", "transfer"]].idxmax(axis=1)
    return Finding(
        f"{span(ours.drop('lotka_volterra'), '.1f')} times as fast as RK45 on those, "
        f"and {ours.lotka_volterra:.1f} on Lotka–Volterra",
        {
            "it beats RK45 where the published bars do": ours[theirs > 1] > 1,
            "on Lotka–Volterra, where they lose, it loses by no more": (ours >= theirs)[
                theirs <= 1
            ],
            "gradient transfer is the slowest": slowest == "transfer",
        },
    )


@claim("With M⁻¹ reused, its time is like that of RK45 and Radau", "Table 1", 7, False)
def table_1(r: Results) -> Finding:
    ours, theirs = _speed_up(r, ["RK45", "Radau"]), _published_speed_up(r, ["RK45", "Radau"])
    failed = f", and {(ours == 0).sum()} of the solves failed" if (ours == 0).any() else ""
    solved = ours[ours > 0] if ours.any() else ours
    return Finding(
        f"{span(solved, '.1f')} times as fast as the faster one{failed}",
        {
            "each row is solved, with half the published ratio or more": ours > theirs / MARGIN,
            "inverting M takes longer": r.times.paper_invert > MARGIN * r.times.paper_no_invert,
        },
    )


@claim("It is orders of magnitude faster than gradient transfer", "Table 1", 7, False)
def gradient_transfer(r: Results) -> Finding:
    gain = r.times.transfer / r.times.paper_no_invert
    return Finding(
        f"{span(gain, ',.0f')} times as fast",
        {"each row is solved, 100 times as fast": _speed_up(r, ["transfer"]) > 100},
    )


@claim("Time is linear in the order, and so is the log of the error", "Figure 10", 7, False)
def scaling(r: Results) -> Finding:
    straight = r.by_order.corrwith(r.by_order.index.to_series())
    slower, geometric = r.by_order.iloc[-1] / r.by_order.iloc[0], r.scores.figure_10
    return Finding(
        f"correlations of {span(straight, '.2f')} for the time, "
        f"and {span(geometric, '.2f')} for −log MAE",
        {
            "the time rises by half, with a correlation above 0.85": (slower > 1.5)
            & (straight > 0.85),
            "that of −log MAE is above 0.95": geometric > 0.95,
        },
    )


@claim("More points take longer", "text", 7, False)
def time_and_points(r: Results) -> Finding:
    fewest, most = r.by_points.index[[0, -1]]
    ratio = r.by_points[most] / r.by_points[fewest]
    return Finding(
        f"{most:,} points take {ratio:.1f} times as long as {fewest}",
        {"by half as much again, or more": ratio > 1.5},
    )


@claim("Only an overdamped network solves overdamped problems", "Figure 3", 6)
def matching_regime(r: Results) -> Finding:
    matched = r.scores.figure_3.overdamped
    others = r.scores.figure_3[["undamped_set_a", "underdamped_set_c"]]
    return Finding(
        f"MAE {span(matched)}, and {span(others)} on the others, with the authors' frequencies",
        {
            "its MAE is below 1e-3": matched < 1e-3,
            "each other network has 10 times that MAE": others.gt(10 * matched, axis=0),
        },
    )


@claim("ω converges with 12 undamped heads, and not with 1 or damped ones", "Figure 4", 6)
def frequency(r: Results) -> Finding:
    s = r.scores.figure_4
    one, damped = s["one_head grows at"], s["underdamped_set_c grows at"]
    return Finding(
        f"its terms first grow at order {span(one, '.0f')} with 1 head, "
        f"and {span(damped, '.0f')} with damped ones".replace("inf", "∞"),
        {
            "with 12 undamped heads no term grows": np.isinf(s["undamped grows at"]),
            "with the others one does": np.isfinite([one, damped]),
            "1 head ends with 10 times the error": s["one_head last"] > 10 * s["undamped last"],
        },
    )


@claim("A term of ω that grows is the sign to stop", "text", 6)
def stopping_rule(r: Results) -> Finding:
    gain = r.scores.figure_4["one_head last"] / r.scores.figure_4["one_head stopped"]
    return Finding(
        f"with 1 head, going on to order 12 has {span(gain, '.0f')} times the error",
        {f"stopping is {MARGIN} times better, where the series diverges": gain > MARGIN},
    )


@claim("12 heads find corrections 1 and 5, and 1 head loses the later ones", "Figure 5", 6)
def corrections(r: Results) -> Finding:
    twelve, one = (
        r.scores.figure_5[[f"{name} {c}" for c in CORRECTIONS]] for name in ("undamped", "one_head")
    )
    return Finding(
        f"the fifth is off by {span(twelve.iloc[:, 1])} of its peak, "
        f"and by {span(one.iloc[:, 1], '.2g')} with 1 head",
        {
            "12 heads are within 5% on those two": twelve.iloc[:, :2] < 0.05,
            "1 head is off by more than half on the fifth and eighth": one.iloc[:, 1:] > 0.5,
        },
    )


def _twelve_heads_against(r: Results, heads: int) -> tuple[pd.DataFrame, str]:
    """Their gain on the two corrections that the paper says twelve heads find, and its words."""
    errors = r.crossed[CORRECTIONS[:2]]
    gain = errors.xs(heads, level="heads") / errors.xs(12, level="heads")
    typical = np.exp(np.log(gain).groupby("frequencies").mean().mean(axis=1))
    return gain, (
        f"the corrections' error falls {typical['set A']:.0f} and {typical['set B']:.0f} times on "
        f"the authors' two sets, but grows {1 / typical['even band']:.2g} times on our even band"
    )


@claim("More heads help, on the authors' Fourier frequencies", "text", 6, False)
def more_heads(r: Results) -> Finding:
    gain, number = _twelve_heads_against(r, 1)
    test = f"on sets A and B, 12 heads are {MARGIN} times better than 1 on corrections 1 and 5"
    return Finding(number, {test: gain.loc[["set A", "set B"]] > MARGIN})


@claim("Pretraining is crucial", "text", 6, False)
def pretraining(r: Results) -> Finding:
    gain, number = _twelve_heads_against(r, 0)
    test = "on {}, training makes those corrections {} times better"
    sets = ["set A", "set B", "even band"]
    return Finding(number, {test.format(s, MARGIN): gain.loc[s] > MARGIN for s in sets})


@claim("Uniform initial conditions take larger amplitudes", "Figure 2", 3)
def initial_conditions(r: Results) -> Finding:
    s = r.scores.figure_2
    return Finding(
        f"up to x(0) = 3, MAE / x(0) is {span(s.uniform)}, and {span(s.leading)} at leading order",
        {"leading order blows up": s.leading > 1, "uniform solves each start": s.uniform < SOLVED},
    )


@claim("With uniform initial conditions, the IAE stays below about 2e-3", "Figure 2", 3)
def uniform_error(r: Results) -> Finding:
    iae = r.scores.figure_2["uniform iae"]
    return Finding(f"it reaches {span(iae, '.1g')}", {f"to within {LIKE} times": iae < LIKE * 2e-3})


def _order_6_over_the_rest(r: Results, cases: list[str]) -> pd.DataFrame:
    """Its final IAE over that of order 0, and of order 1."""
    s = r.scores.figure_12
    return pd.DataFrame({(c, n): s[f"{c} 6"] / s[f"{c} {n}"] for c in cases for n in (0, 1)})


@claim("Near resonance, a higher order can end with more error", "Figure 12", 5)
def resonance(r: Results) -> Finding:
    ratio = _order_6_over_the_rest(r, ["forced", "undamped"])
    return Finding(
        f"order 6 has {span(ratio, '.1f')} times the IAE of orders 0 and 1",
        {"it is the worst by a quarter, in both panels": ratio > 1.25},
    )


@claim("That goes away without forcing, or with more damping", "text", 5)
def no_resonance(r: Results) -> Finding:
    ratio = _order_6_over_the_rest(r, ["unforced", "more damped"])
    return Finding(
        f"order 6 has {span(ratio, '.1g')} times the IAE of orders 0 and 1",
        {f"it is the best by {MARGIN} times, in both cases": ratio < 1 / MARGIN},
    )


@claim("Lindstedt–Poincaré removes the secular growth", "Figure 13", 5)
def secular_growth(r: Results) -> Finding:
    s = r.scores.figure_13
    return Finding(
        f"the standard series swings to {span(s['standard peak'], '.1f')}; "
        f"Lindstedt–Poincaré has MAE {span(s['lindstedt mae'])}",
        {
            "the standard series passes twice the true amplitude": s["standard peak"] > 2,
            "Lindstedt–Poincaré solves it": s["lindstedt mae"] < SOLVED,
        },
    )


@claim("A second pass improves a forced solve", "Figure 14", 5)
def second_pass(r: Results) -> Finding:
    first, second = r.scores.figure_14["pass 1"], r.scores.figure_14["pass 2"]
    return Finding(
        f"MAE {span(first, '.3f')}, and then {span(second, '.3f')}",
        {"by a third or more": second < 2 / 3 * first},
    )
