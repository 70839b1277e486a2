"""Files with the layout of the paper's released networks, written here with random weights."""

import json
import sys

import numpy as np
import pytest
import torch

import ptlpinn as ptl

LAYOUTS = {
    "fourier": (["linear1.linear", "linear2.linear", "linear3"], [np.sin, np.sin, np.array], 16),
    "overdamped": (["linear1", "linear2", "linear3"], [np.sin, np.tanh, np.tanh], 1),
    "field": (["linear1", "linear3", "linear4"], [np.tanh] * 3, 2),
}


def write(layout, path):
    """Save a network, and return its forward pass."""
    (names, activations, inputs), rng = LAYOUTS[layout], np.random.default_rng(0)
    state = {"fourier.B": np.linspace(0.03, 0.3, 8)[None]} if layout == "fourier" else {}
    for name, shape in zip(names, [(40, inputs), (40, 40), (80, 40)], strict=True):
        state[f"{name}.weight"] = rng.normal(size=shape) / shape[1] ** 0.5 / 2
        state[f"{name}.bias"] = rng.normal(size=shape[0]) / 2
    state["final_layers.0.weight"] = rng.normal(size=(1, 80 if layout == "field" else 40))
    state["final_layers.0.bias"] = np.zeros(1)
    torch.save({name: torch.tensor(value) for name, value in state.items()}, path)

    def forward(h):
        if layout == "fourier":
            phase = 2 * np.pi * h @ state["fourier.B"]
            h = np.hstack([np.sin(phase), np.cos(phase)])
        for name, activation in zip(names, activations, strict=True):
            h = activation(h @ state[f"{name}.weight"].T + state[f"{name}.bias"])
        return h

    return forward


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_features_are_the_networks(layout, tmp_path):
    forward = write(layout, tmp_path / "model.pth")
    points = np.random.default_rng(1).uniform(0, 2, (7, 1 + (layout == "field")))
    found = ptl.load_backbone(tmp_path / "model.pth").features(*points.T)[0]
    np.testing.assert_allclose(found, forward(points), atol=1e-12)


def test_a_solve_uses_it_on_the_span_of_its_log(tmp_path):
    write("fourier", tmp_path / "model.pth")
    (tmp_path / "training_log.json").write_text(json.dumps({"t_max": 4}))
    problem, t = ptl.Oscillator(), np.linspace(0, 3, 100)
    sol = ptl.paper.solve(problem, t, method="standard", order=0, backbone=tmp_path / "model.pth")
    assert np.abs(sol.y[0] - np.cos(t)).max() < 1e-3
    assert ptl.load_backbone(tmp_path / "model.pth").domain == (4,)


class Marker:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_other_files_are_refused_and_run_nothing(tmp_path):
    path = tmp_path / "model.pth"
    torch.save({"conv.weight": torch.ones(2)}, path)
    with pytest.raises(ValueError, match="not one of the networks"):
        ptl.load_backbone(path)
    torch.save({"linear1.weight": Marker(tmp_path / "ran")}, path)
    with pytest.raises(ValueError, match="plain tensors"):
        ptl.load_backbone(path)
    assert not (tmp_path / "ran").exists()


def test_without_pytorch(tmp_path, monkeypatch):
    write("field", tmp_path / "model.pth")
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ModuleNotFoundError, match="train"):
        ptl.load_backbone(tmp_path / "model.pth")


def test_a_pytorch_that_could_run_code_is_refused(tmp_path, monkeypatch):
    write("field", tmp_path / "model.pth")
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.9.1+cpu"))
    with pytest.raises(ImportError, match="torch>=2.10"):
        ptl.load_backbone(tmp_path / "model.pth")
