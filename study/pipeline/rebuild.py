"""Forcing a part of the pipeline: `python -m study.pipeline.rebuild paper|reproduce|measure`.

`make` calls this. It is `dvc repro --force`, except that it trains two networks at a time, and
leaves a frozen stage alone.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from study.pipeline.sources import ROOT
from study.pipeline.stages import stages

TARGETS = {
    "paper": "retrain the paper's networks, and rebuild its figures, tables and verdicts",
    "reproduce": "do that, and rebuild all that goes beyond the paper",
    "measure": "take the long measurements again, and update what quotes them",
}


def dvc(*arguments: str, output: int | None = None) -> str:
    """Run DVC, with this Python for its stages. If DVC fails, it has said why."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    command = [sys.executable, "-m", "dvc", *arguments]
    environment = os.environ | {"PATH": path}
    done = subprocess.run(command, cwd=ROOT, env=environment, stdout=output, encoding="utf-8")
    if done.returncode:
        raise SystemExit(done.returncode)
    return done.stdout


def force(*names: str) -> None:
    """Run these stages in order, whether or not they are out of date."""
    if names:  # with no name, DVC would force every stage
        dvc("--wait-for-lock", "repro", "--force", "--single-item", *names)


def is_forced(name: str, target: str) -> bool:
    """Whether a target reruns a stage, such as solve_odes or pretrain@smooth."""
    group, _, regime = name.partition("@")
    stage = stages()[group]
    if stage.is_frozen:
        return False
    if target == "measure":
        return stage.is_measurement
    is_paper = regime.startswith("paper_") if group == "pretrain" else stage.is_paper
    return is_paper or target == "reproduce"


def main(target: str) -> None:
    """Check params.yaml, then train, then run the target's other stages."""
    if not (ROOT / ".git").exists():
        print("There is no git repository here, so .dvc/config.local tells DVC to do without one.")
        dvc("config", "--local", "core.no_scm", "true")
    force("check_params")
    names = dvc("stage", "list", "--name-only", output=subprocess.PIPE).splitlines()
    networks = [name for name in names if name.startswith("pretrain@")]
    others = [name for name in names if name not in [*networks, "check_params"]]
    if target == "measure" and networks:  # so that it measures networks that are up to date
        dvc("repro", *networks)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(force, [name for name in networks if is_forced(name, target)]))
    force(*[name for name in others if is_forced(name, target)])
    if target == "measure":
        dvc("repro")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m study.pipeline.rebuild")
    effects = "; ".join(f"{target}: {effect}" for target, effect in TARGETS.items())
    parser.add_argument("target", choices=TARGETS, help=effects)
    main(parser.parse_args().target)
