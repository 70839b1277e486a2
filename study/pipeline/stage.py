"""One pipeline stage: `python -m study.pipeline.stage NOTEBOOK [REGIME]`.

papermill runs notebooks/source/NOTEBOOK.ipynb with its section of params.yaml. All that the
notebook writes goes to a scratch folder, and moves into place only if it finishes.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill

from ptlpinn import checks
from ptlpinn.compiled.kernels import Kernel
from ptlpinn.network.archive import atomic
from study.pipeline import params
from study.pipeline.outputs import ROOT

SOURCE = ROOT / "notebooks" / "source"


def parameters(notebook: str, regime: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """What to inject into a notebook. Its section is its name without the number."""
    sections = [path.stem.lstrip("0123456789_") for path in SOURCE.glob("*.ipynb")]
    checks.known("section", given, ["regimes", *sections])
    if regime is not None:
        settings = params.regime(f"regimes.{regime}", given.get("regimes", {}).get(regime))
        return {"name": regime, "settings": settings}
    keys = papermill.inspect_notebook(str(SOURCE / f"{notebook}.ipynb"))
    return params.section(given, notebook.lstrip("0123456789_"), keys)


def execute(notebook: str, injected: dict[str, Any], folder: Path) -> Any:
    """Run a notebook that writes under `folder`, and return it with no trace of this run."""
    if notebook != "pretrain":
        for compiled in Kernel.every:  # now, so that no notebook holds the notice or the time
            compiled.compile()
    # The kernel must be this Python, whether or not its environment is activated.
    before = dict(os.environ)
    os.environ["PTLPINN_OUTPUT"] = str(folder)
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share", "jupyter"))
    try:
        done = papermill.execute_notebook(
            str(SOURCE / f"{notebook}.ipynb"),
            None,
            injected,
            progress_bar=sys.stderr.isatty(),
            stderr_file=sys.stderr,
            cwd=str(ROOT),
        )
    finally:
        os.environ.clear()
        os.environ.update(before)
    done.metadata = {"kernelspec": done.metadata.kernelspec, "language_info": {"name": "python"}}
    for k, cell in enumerate(done.cells):
        tags = cell.metadata.get("tags")
        cell.id, cell.metadata = f"cell-{k}", {"tags": tags} if tags else {}
        if cell.cell_type == "code":
            cell.outputs = _tidy(cell.outputs, "progress" in (tags or ()))
    return done


def _tidy(outputs: list[Any], has_progress_bar: bool) -> list[Any]:
    """Join printed text, which arrives in pieces that depend on timing."""
    kept: list[Any] = []
    for output in outputs:
        if has_progress_bar and output.get("name") == "stderr":
            continue
        if kept and "name" in output and kept[-1].get("name") == output.name:
            kept[-1].text += output.text
        else:
            kept.append(output)
    return kept


def main(notebook: str, regime: str | None = None) -> None:
    """Check, run, then publish."""
    try:
        injected = parameters(notebook, regime, params.read(ROOT / "params.yaml"))
    except (TypeError, ValueError) as error:
        raise SystemExit(f"params.yaml: {error}") from None
    name = notebook if notebook[0].isdigit() else f"runs/{notebook}"
    with tempfile.TemporaryDirectory() as folder:
        done = execute(notebook, injected, Path(folder))
        executed = Path(
            folder, "notebooks", f"{name}_{regime}.ipynb" if regime else f"{name}.ipynb"
        )
        executed.parent.mkdir(parents=True)
        executed.write_text(nbformat.writes(done) + "\n", encoding="utf-8", newline="\n")
        for path in Path(folder).rglob("*"):
            if path.is_file():
                with atomic(ROOT / path.relative_to(folder)) as scratch:
                    shutil.copyfile(path, scratch)


if __name__ == "__main__":
    main(*sys.argv[1:])
