"""Pretraining, and the backbone file."""

import dataclasses
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ptlpinn as ptl
from study.paper import fits

DATA = Path(__file__).parents[1] / "data"
SMALL = dict(layers=[16, 24], fourier=2, band=1, points=48, progress=False)
FAMILY = dict(omega0=[0, 2], zeta=[0, 1], frequency=[0, 2], decay=[0, 1])


@pytest.mark.parametrize(
    "settings", [dict(family=FAMILY), dict(recipe="paper", heads=[dict(x0=1, zeta=0.5)])]
)
def test_training_is_seeded_and_lowers_the_loss(settings):
    first, again, other = (ptl.pretrain(steps=150, seed=s, **SMALL, **settings) for s in (0, 0, 1))
    np.testing.assert_array_equal(first.weights[0], again.weights[0])
    assert not np.array_equal(first.weights[0], other.weights[0])
    assert np.median(first.history[-20:]) < 0.1 * np.median(first.history[:10])


def test_listed_frequencies_are_the_inputs_and_survive_a_file(tmp_path):
    small = dict(layers=[16, 24], points=48, steps=3, progress=False)
    listed = ptl.pretrain(frequencies=np.array([0.5, 1.0]), **small)
    spaced = ptl.pretrain(fourier=2, band=1, **small)
    np.testing.assert_array_equal(listed.weights[0], spaced.weights[0])

    ptl.pretrain(frequencies=[2, 0.3, 7], **small).save(tmp_path / "mine.npz")
    loaded, t = ptl.load_backbone(tmp_path / "mine.npz"), np.array([0.4])
    phase = np.array([2, 0.3, 7]) * t
    np.testing.assert_allclose(loaded.encode(t)[0, 0, 1:], np.r_[np.sin(phase), np.cos(phase)])
    again = ptl.pretrain(progress=False, **loaded.settings)
    np.testing.assert_array_equal(again.weights[0], loaded.weights[0])


@pytest.mark.parametrize("last", ["linear", "tanh"])
@pytest.mark.parametrize(
    "equation, head",
    [
        ("oscillator", dict(x0=1, zeta=0.3, epsilon=0.5, frequencies=[2], amplitudes=[1])),
        ("lotka_volterra", dict(x0=1.3, y0=0.9)),
        ("heat", dict(amplitude=1, epsilon=0.5, mode=1, rate=1)),
        ("wave", dict(amplitude=1, epsilon=0.5, mode=1, rate=0.5)),
    ],
)
def test_the_trained_heads_solve_their_equations(equation, head, last):
    """Training takes a short cut through a linear last layer, and the fit does not."""
    small = dict(layers=[16, 16, 24], fourier=0, span=1, points=10, steps=400, progress=False)
    backbone = ptl.pretrain(
        recipe="paper", equation=equation, heads=[head], activations=["sin", "sin", last], **small
    )
    assert fits.error(fits.fitted(backbone), fits.exact(backbone)) < 0.05


PUBLISHED_LAYERS = {
    **dict.fromkeys(["undamped", "undamped_set_a", "one_head"], [256, 256, 512]),
    **dict.fromkeys(["underdamped", "underdamped_set_c", "overdamped"], [128, 128, 256]),
    **dict.fromkeys(["kpp", "wave"], [100, 100, 350]),
}


@pytest.mark.parametrize("name", PUBLISHED_LAYERS)
def test_a_regime_has_the_published_layers_and_fits_its_heads(name):
    backbone = ptl.load_backbone(f"paper_{name}")
    assert [len(bias) for bias in backbone.weights[1::2]] == PUBLISHED_LAYERS[name]
    assert fits.error(fits.fitted(backbone), fits.exact(backbone)) < 0.05


@pytest.mark.parametrize("name", ["smooth", "stiff", "paper_overdamped", "paper_wave"])
def test_derivatives_match_differences(name):
    backbone, step = ptl.load_backbone(name), 1e-4
    points = np.random.default_rng(0).uniform(0.5, 1.5, (len(backbone.domain), 7))
    jet = backbone.features(*points, derivatives=2)
    for k, shift in enumerate(step * np.eye(len(points))[::-1, :, None]):
        up, down = (backbone.features(*p)[0] for p in (points + shift, points - shift))
        np.testing.assert_allclose(jet[1 + 2 * k], (up - down) / (2 * step), atol=1e-4)
        np.testing.assert_allclose(jet[2 + 2 * k], (up - 2 * jet[0] + down) / step**2, atol=1e-3)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "kept.npz"
    path.write_bytes(b"old")

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        ptl.load_backbone("smooth").save(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def archive(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def newer(content):
    arrays = dict(np.load(io.BytesIO(content)))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    return archive(**arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda content: content[:-100], "truncated"),
        (lambda content: b"", "truncated"),
        (lambda content: content[:5000] + b"damage" + content[5006:], "damaged"),
        (lambda content: b"some text", "not a ptlpinn backbone"),
        (lambda content: archive(a=np.ones(3)), "not a ptlpinn backbone"),
        (lambda content: archive(header=np.array([print])), "not a ptlpinn backbone"),
        (newer, "newer format version 99"),
    ],
)
def test_a_bad_file_is_diagnosed(change, message, tmp_path):
    path = tmp_path / "bad.npz"
    path.write_bytes(change((DATA / "backbone_v1.npz").read_bytes()))
    with pytest.raises(ValueError, match=message):
        ptl.load_backbone(path)


@pytest.mark.parametrize(
    "settings, message",
    [
        (dict(stpes=3), "did you mean 'steps'"),
        (dict(steps=-1), "steps must be"),
        (dict(frequencies=[1, -2]), "frequencies must be"),
        (dict(frequencies=[[1, 2]]), "frequencies must be"),
        (dict(frequencies=3), "frequencies must be"),
        (dict(frequencies=[1, np.nan]), "frequencies"),
        (dict(frequencies=[1, 2], band=5), "takes the place of fourier and band"),
        (dict(family=dict(zeta=[2, 1])), "family.zeta"),
        (dict(recipe="paper", heads=[dict(zetta=1)]), r"heads\[0\] 'zetta'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        ptl.pretrain(**settings)


@pytest.mark.parametrize("name", ["smooth", "paper_undamped"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda b: dict(readout=np.where(b.readout == b.readout.max(), np.nan, b.readout)),
        lambda b: dict(readout=b.readout[1:]),
        lambda b: dict(weights=(b.weights[0], b.weights[1][1:], *b.weights[2:])),
        lambda b: dict(weights=(b.weights[0], b.weights[1][:1], *b.weights[2:])),
        lambda b: dict(weights=(np.inf * b.weights[0], *b.weights[1:])),
        lambda b: dict(domain=(0.0,)),
        lambda b: dict(domain=(-1.0,)),
        lambda b: dict(settings={}),
    ],
)
def test_unsound_contents_are_refused(name, damage, tmp_path):
    backbone = ptl.load_backbone(name)
    dataclasses.replace(backbone, **damage(backbone)).save(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match="damaged"):
        ptl.load_backbone(tmp_path / "bad.npz")


def test_a_tilde_means_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    ptl.load_backbone("stiff").save("~/a.npz")
    assert os.listdir(tmp_path) == ["a.npz"] and ptl.load_backbone("~/a.npz").layer > 0


THREADS = """
import torch
import ptlpinn as ptl
from torch.optim.optimizer import register_optimizer_step_pre_hook
before, during = torch.get_num_threads(), set()
register_optimizer_step_pre_hook(lambda *_: during.add(torch.__config__.parallel_info()))
ptl.pretrain(layers=[8, 16], fourier=2, points=40, steps=2, progress=False)
counts = [line for info in during for line in info.splitlines() if "get_max_threads" in line]
assert counts and all(line.endswith(": 1") for line in counts), counts
assert torch.get_num_threads() == before
"""


def test_training_takes_one_thread_whatever_the_environment_says():
    environment = os.environ | {"MKL_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", THREADS], env=environment, check=True)
