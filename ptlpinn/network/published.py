"""Reading the networks that the paper's authors released, at github.com/esemsc-dda24/PTL-PINNs.

Such a file is a PyTorch state dictionary. It holds weights alone, so the names of its layers say
which of the authors' three architectures it is. The span and the loss weights come from the
`training_log.json` beside it, or else are those that the authors used for that architecture.
"""

from __future__ import annotations

# zipfile would import this codec on first use, and a child that is forked meanwhile would hang.
import encodings.cp437  # noqa: F401
import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import checks
from .backbone import Backbone

SAFE_PYTORCH = "2.10"  # an older one can run code from a file, even with weights_only


class Architecture(NamedTuple):
    """One of the authors' networks."""

    activations: tuple[str, ...]
    domain: tuple[float, ...]
    loss_weights: tuple[float, float]


ARCHITECTURES = {
    ("linear1.linear", "linear2.linear", "linear3"): Architecture(
        ("sin", "sin", "linear"), (20.0,), (1.5, 1.0)
    ),
    ("linear1", "linear2", "linear3"): Architecture(("sin", "tanh", "tanh"), (25.0,), (1.5, 1.0)),
    ("linear1", "linear3", "linear4"): Architecture(
        ("tanh", "tanh", "tanh"), (2.0, 5.0), (1.0, 5.0)
    ),
}


def is_pytorch_file(path: Path) -> bool:
    """Whether it is named like one of PyTorch's files, or is an archive laid out like one."""
    try:
        with zipfile.ZipFile(path) as file:
            return any(name.endswith("/data.pkl") for name in file.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        return path.suffix in (".pth", ".pt")


def _arrays(path: Path) -> dict[str, np.ndarray]:
    torch = checks.optional("torch", "train")
    if torch.__version__ < SAFE_PYTORCH:  # which compares as a version, and not as text
        raise ImportError(
            f"PyTorch {torch.__version__} could run code from {path}; "
            f'run pip install "torch>={SAFE_PYTORCH}"'
        )
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        return {name: tensor.detach().double().numpy() for name, tensor in state.items()}
    except (
        pickle.UnpicklingError,
        RuntimeError,
        EOFError,
        AttributeError,
        IndexError,
        KeyError,
        OSError,
    ):
        raise ValueError(
            f"{path} is damaged, or holds more than a PyTorch state dictionary of plain tensors"
        ) from None


def _with_log(path: Path, architecture: Architecture) -> Architecture:
    log = path.with_name("training_log.json")
    if not log.is_file():
        return architecture
    try:
        given = json.loads(log.read_bytes())
        domain = (*architecture.domain[:-1], float(given.get("t_max", architecture.domain[-1])))
        ode = float(given.get("w_ode", architecture.loss_weights[0]))
        ic = float(given.get("w_ic", architecture.loss_weights[1]))
    except (ValueError, TypeError, AttributeError):
        raise ValueError(f"{log} must be JSON in which t_max, w_ode and w_ic are numbers") from None
    return architecture._replace(domain=domain, loss_weights=(ode, ic))


def read(path: Path) -> Backbone:
    """The same network, as a paper-recipe backbone."""
    arrays = _arrays(path)
    names = {str(key).rpartition(".")[0] for key in arrays}
    layers = tuple(sorted(name for name in names if name.startswith("linear")))
    heads = [name for name in names if re.fullmatch(r"final_layers\.\d+", name)]
    heads.sort(key=lambda name: int(name.rpartition(".")[2]))
    foreign = ValueError(
        f"{path} is not one of the networks of the PTL-PINNs paper; its layers are {sorted(names)}"
    )
    if layers not in ARCHITECTURES or not heads or names - {*layers, *heads, "fourier"}:
        raise foreign
    architecture = _with_log(path, ARCHITECTURES[layers])
    try:
        weights = []
        for name in layers:
            weights += [arrays[f"{name}.weight"].T, arrays[f"{name}.bias"]]
        columns = [np.append(arrays[f"{name}.weight"], arrays[f"{name}.bias"]) for name in heads]
        readout = np.array(columns).T
        frequencies = 2 * np.pi * arrays.get("fourier.B", np.zeros(0)).ravel()
        if len(frequencies):  # our inputs begin with the time itself, which theirs lack
            weights[0] = np.vstack([0 * weights[0][:1], weights[0]])
        else:  # and ours are scaled to [-1, 1]
            weights[0] = weights[0] * np.array(architecture.domain)[:, None] / 2
            weights[1] = weights[1] + weights[0].sum(axis=0)
    except (KeyError, ValueError):
        raise foreign from None
    settings = dict(recipe="paper", loss_weights=list(architecture.loss_weights))
    return Backbone(
        "paper",
        architecture.domain,
        architecture.activations,
        tuple(weights),
        frequencies,
        readout=readout,
        settings=settings,
    )
