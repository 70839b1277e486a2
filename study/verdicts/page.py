"""The parts of docs/reproduction.md that come from the findings, as Markdown."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from study.pipeline import outputs
from study.verdicts.claims import CLAIMS
from study.verdicts.judging import Finding

Findings = Mapping[str, Finding]  # by the name of the claim


def overview(findings: Findings, folder: str) -> str:
    """One row for each claim, with a link to its notebook, which the reader finds in `folder`."""
    rows = []
    for name, finding in findings.items():
        claim = CLAIMS[name]
        (notebook,) = outputs.ROOT.glob(f"notebooks/source/{claim.notebook:02d}_*.ipynb")
        verdict = finding.verdict if finding.verdict == "reproduced" else f"**{finding.verdict}**"
        link = f"[{claim.source}]({folder}{notebook.name})"
        rows.append([f"{claim.text} ({link})", verdict, finding.number])
    return outputs.markdown(
        pd.DataFrame(rows, columns=["claim", "verdict", "the number behind it"])
    )


def failures(findings: Findings, causes: Mapping[str, str]) -> str:
    """Each claim that is not reproduced, with its cause."""
    lines = [
        f"- **{CLAIMS[name].text}.** {causes.get(name, 'The cause is not known.')}"
        for name, finding in findings.items()
        if finding.verdict != "reproduced"
    ]
    return "\n".join(lines) or "Every claim is reproduced."


def _tally(finding: Finding | None, test: str) -> str:
    return "–" if finding is None else "{} of {}".format(*finding.counts()[test])


def evidence(ours: Findings, authors: Findings) -> str:
    """Each test, with the cases that passed on our networks and on the authors'."""
    rows = []
    for name, finding in ours.items():
        for k, test in enumerate(finding.tests):
            label = "" if k else name.replace("_", " ")
            rows.append([label, test, _tally(finding, test), _tally(authors.get(name), test)])
    return outputs.markdown(pd.DataFrame(rows, columns=["claim", "test", "ours", "the authors'"]))
