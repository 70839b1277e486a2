"""A verdict can fail: each claim is given a wrong result, and must refuse it."""

import numpy as np
import pandas as pd
import pytest

import ptlpinn as ptl
from study.paper import scores
from study.pipeline import outputs
from study.verdicts import page
from study.verdicts.claims import CLAIMS, CORRECTIONS
from study.verdicts.judging import Finding, Results

RIGHT = Results.committed()


def with_scores(item, changes):
    """The committed results, but for these scores. A name takes the value of that other score."""
    table = RIGHT.scores.copy()
    for case, value in changes.items():
        assert (item, case) in table
        table[item, case] = RIGHT.scores[item, value] if isinstance(value, str) else value
    return RIGHT._replace(scores=table)


def with_cells(table, rows, **changes):
    changed = getattr(RIGHT, table).copy()
    for column, value in changes.items():
        changed.loc[rows, column] = value
    return RIGHT._replace(**{table: changed})


def with_heads_swapped(a, b):
    return RIGHT._replace(crossed=RIGHT.crossed.rename({a: b, b: a}, level="heads").sort_index())


def swapped_networks(figure):
    """Its scores, measured again with the 1-head and 12-head networks in each other's place."""
    names = dict(undamped="one_head", one_head="undamped")
    names |= {name: name for name in ("underdamped", "underdamped_set_c")}
    models = {role: ptl.load_backbone(f"paper_{name}") for role, name in names.items()}
    return with_scores(figure.__name__, figure(models))


def twice_as_slow(rows=slice(None)):
    return with_cells("times", rows, paper_no_invert=2 * RIGHT.times.RK45)


def only_a_failed_solve_is_fast():
    results = with_cells("errors", "zeta_30", largest=0.9, paper=0)
    times = twice_as_slow().times
    times.loc["zeta_30", "paper_no_invert"] = 1e-3 * times.RK45["zeta_30"]
    return results._replace(times=times)


WRONG = [
    ("accuracy", lambda: with_scores("table_2", {"zeta_10": 4.7e-4})),
    ("accuracy", lambda: with_scores("table_2", {"wave": np.nan})),
    ("accuracy", lambda: with_scores("table_2", {"kpp": [4e-4, 4e-4, 4e-3]})),  # one seed of three
    ("regimes", lambda: with_scores("figure_6", {"6a": 0.1})),
    ("lotka_volterra", lambda: with_scores("figure_7", {"7b": 0.1})),
    ("fisher", lambda: with_scores("figure_8", {"8b": "8c", "8c": "8b"})),
    ("wave", lambda: with_scores("figure_9", {"9a": 1e-3})),
    ("points", lambda: with_scores("figure_11", {"undamped": 3})),
    ("speed", twice_as_slow),
    ("speed", only_a_failed_solve_is_fast),
    ("graphical_abstract", lambda: twice_as_slow(["zeta_0.6"])),
    (
        "graphical_abstract",
        lambda: with_cells("times", ["zeta_10"], paper_no_invert=1.1 * RIGHT.times.RK45),
    ),
    ("graphical_abstract", lambda: with_cells("times", "lotka_volterra", paper_no_invert=50)),
    ("graphical_abstract", lambda: with_cells("errors", "zeta_10", largest=0.9)),
    ("table_1", twice_as_slow),
    ("gradient_transfer", lambda: with_cells("times", slice(None), transfer=RIGHT.times.RK45)),
    ("scaling", lambda: RIGHT._replace(by_order=RIGHT.by_order[::-1].reset_index(drop=True))),
    ("scaling", lambda: with_scores("figure_10", {"zeta_5": 0.3})),
    ("time_and_points", lambda: RIGHT._replace(by_points=0 * RIGHT.by_points + 1)),
    ("matching_regime", lambda: with_scores("figure_3", {"undamped_set_a": "overdamped"})),
    ("frequency", lambda: swapped_networks(scores.figure_4)),
    ("stopping_rule", lambda: swapped_networks(scores.figure_4)),
    (
        "stopping_rule",
        lambda: with_scores("figure_4", {"one_head last": 1.03, "one_head stopped": 1}),
    ),
    ("corrections", lambda: swapped_networks(scores.figure_5)),
    ("more_heads", lambda: with_heads_swapped(1, 12)),
    ("pretraining", lambda: with_heads_swapped(0, 12)),
    ("initial_conditions", lambda: with_scores("figure_2", {"uniform": "leading"})),
    ("uniform_error", lambda: with_scores("figure_2", {"uniform iae": "leading iae"})),
    ("resonance", lambda: with_scores("figure_12", {"undamped 6": "undamped 1"})),
    ("no_resonance", lambda: with_scores("figure_12", {"unforced 6": "unforced 1"})),
    ("secular_growth", lambda: with_scores("figure_13", {"standard peak": 1.1})),  # no growth
    ("second_pass", lambda: with_scores("figure_14", {"pass 2": "pass 1"})),
]
# A claim that fails on the committed results, or rests on times, gets results that should pass.
MENDED = {
    "points": lambda: with_scores("figure_11", {"zeta_10": 1.2, "zeta_30": 1.2}),
    "uniform_error": lambda: with_scores("figure_2", {"uniform iae": 2e-3}),
    "pretraining": lambda: with_cells("crossed", (slice(None), 0), **{c: 9 for c in CORRECTIONS}),
    "scaling": lambda: RIGHT._replace(by_order=RIGHT.by_order.apply(lambda c: 1 + c.index)),
    "time_and_points": lambda: RIGHT._replace(by_points=RIGHT.by_points.index.to_series()),
    **dict.fromkeys(
        ["speed", "graphical_abstract", "table_1", "gradient_transfer"],
        lambda: with_cells("errors", slice(None), largest=0)._replace(
            times=RIGHT.times.assign(paper_no_invert=1e-2)
        ),
    ),
}


@pytest.mark.parametrize("name, wrong", WRONG, ids=[name for name, _ in WRONG])
def test_a_wrong_result_is_not_reproduced(name, wrong):
    assert CLAIMS[name].test(wrong()).verdict == "not reproduced"


@pytest.mark.parametrize("name", CLAIMS)
def test_each_claim_can_pass_and_has_a_wrong_result(name):
    right = MENDED[name]() if name in MENDED else RIGHT
    assert CLAIMS[name].test(right).verdict == "reproduced"
    assert name in dict(WRONG)


def test_a_test_with_no_cases_fails():
    assert Finding("", {"empty": [], "true": True}).verdict == "not reproduced"


def test_the_page_opens_with_each_claim_once_and_knows_every_cause():
    text = (outputs.ROOT / "docs/reproduction.md").read_text(encoding="utf-8")
    findings = {name: claim.test(RIGHT) for name, claim in CLAIMS.items()}
    assert text.split("\n\n")[1] == page.overview(findings, "../notebooks/")
    assert len({claim.text for claim in CLAIMS.values()}) == len(CLAIMS)
    assert "cause is not known" not in text


def test_the_verdicts_rest_on_the_numbers_that_the_figures_show():
    """The notebooks and study/paper/scores.py each solve the paper's problems for themselves."""
    load, score = outputs.load, RIGHT.scores.loc[0]
    panels = (
        pd.concat(map(load, ["odes/fig07", "pdes/fig08", "pdes/fig09"])).set_index("panel").paper
    )
    pairs = [
        (
            load("odes/fig02").query("start == 'uniform'").eval("mae / x0").max(),
            score.figure_2.uniform,
        ),
        (
            drawn := load("pretraining/fig03").groupby("model").mae.mean(),
            score.figure_3[drawn.index],
        ),
        (load("pretraining/fig05").one_head, score.figure_5.filter(like="one_head")),
        (load("odes/fig06").paper, score.figure_6),
        (panels, score[["figure_7", "figure_8", "figure_9"]]),
        (load("resonance/fig12").set_index("order").T.stack(), score.figure_12),
        (load("resonance/fig13").query("order == 8")[["peak", "mae"]].stack(), score.figure_13),
        (load("resonance/fig14").mae, score.figure_14),
        (RIGHT.errors.paper, score.table_2),
    ]
    for in_figure, in_verdict in pairs:
        np.testing.assert_allclose(in_figure, in_verdict, rtol=0.02)
    terms = load("pretraining/fig04").one_head.abs()
    assert terms.diff().gt(0).idxmax() == score.figure_4["one_head grows at"]
