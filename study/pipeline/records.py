"""When, on which commit and on what machine a long measurement was taken.

An edit to the code does not rerun a measurement. So its notebook leaves a record in data/records/,
and each page that quotes the measurement cites that record.
"""

from __future__ import annotations

import datetime
import json
import platform
import subprocess
from pathlib import Path

from ptlpinn.process import cores
from study.pipeline import outputs
from study.pipeline.sources import ROOT

MEASURED_CODE = ("ptlpinn", "study", "notebooks/source", "params.yaml")


def stamp(name: str) -> None:
    """Write the record of the measurement that is being taken, and display it."""
    record = {"date": datetime.date.today().isoformat(), "commit": commit(), "machine": machine()}
    outputs.write(f"data/records/{name}.json", json.dumps(record, indent=2))
    outputs.show(f"*Measured {_in_words(record)}.*")


def cite(*names: str) -> str:
    """Some committed records, as words to follow "measured". Those that agree are cited once."""
    measurements: dict[str, list[str]] = {}
    for name in names:
        record = json.loads((ROOT / "data" / "records" / f"{name}.json").read_bytes())
        measurements.setdefault(_in_words(record), []).append(f"`{name}`")
    if len(measurements) == 1:
        return next(iter(measurements))
    return "; and ".join(f"{words} for {', '.join(of)}" for words, of in measurements.items())


def _in_words(record: dict[str, str]) -> str:
    return "on {date} at commit {commit} ({machine})".format(**record)


def commit() -> str:
    """The commit of this checkout, with a warning if the code differs from it."""

    def git(*arguments: str) -> str:
        options = ["--git-dir", ".git"]  # and not that of a folder above
        done = subprocess.run(
            ["git", *options, *arguments], cwd=ROOT, capture_output=True, text=True, check=True
        )
        return done.stdout.strip()

    try:
        head = git("rev-parse", "--short", "HEAD")
        changes = git("status", "--porcelain", "--", *MEASURED_CODE)
    except (OSError, subprocess.CalledProcessError):  # as in a ZIP download
        return "unknown"
    return f"{head} with uncommitted changes" if changes else head


def machine() -> str:
    """The processor and Python, without anything that names this computer."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else platform.processor()
    return f"{name}, {cores()} cores, {platform.system()}, Python {platform.python_version()}"
