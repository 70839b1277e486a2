"""A user's own module, in each form that PyTorch has, and pretraining in any mode or thread."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import nn

import ptlpinn as ptl

T = np.linspace(0, 2, 40)
X = np.linspace(0, 1, 20)
DECAY = ptl.ODESystem(1, None, [1])
HEAT = ptl.FisherKPP(0.1, 0, lambda x: np.sin(np.pi * x), length=1)
TINY = {"layers": [8, 16], "steps": 3, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*")


def plain(inputs=1):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(inputs, 24), nn.Tanh(), nn.Linear(24, 80), nn.Tanh())


class Calling(nn.Module):
    """A module that reaches its layers only through a function."""

    def __init__(self, inputs, wrap):
        super().__init__()
        self.body = plain(inputs)
        self.function = wrap(self)

    def forward(self, rows):
        return self.function(rows)


class Remembering(nn.Module):
    """A module that keeps a list of its layers, and one of their outputs."""

    def __init__(self, inputs):
        super().__init__()
        self.layers = list(plain(inputs))
        self.forward(torch.zeros(3, inputs))

    def forward(self, rows):
        self.activations = [rows]
        for layer in self.layers:
            self.activations.append(layer(self.activations[-1]))
        return self.activations[-1]


def compiled_in_place(inputs):
    module = plain(inputs)
    module.compile()
    return module


def made_for_inference(inputs):
    with torch.inference_mode():
        return plain(inputs)


def through(body, rows):
    return body(rows)


THROUGH_A_FUNCTION = {
    "lambda": lambda self: lambda rows: self.body(rows),
    "default": lambda self: lambda rows, body=self.body: body(rows),
    "nested": lambda self: (lambda inner: lambda rows: inner(rows))(lambda rows: self.body(rows)),
    "partial": lambda self: functools.partial(through, self.body),
    "method": lambda self: self.body.forward,
}
FORMS = {
    "scripted": lambda inputs: torch.jit.script(plain(inputs)),
    "traced": lambda inputs: torch.jit.trace(plain(inputs), torch.zeros(5, inputs)),
    "compiled": lambda inputs: torch.compile(plain(inputs)),
    "compiled in place": compiled_in_place,
    "partly compiled": lambda inputs: nn.Sequential(torch.compile(plain(inputs))),
    "partly scripted": lambda inputs: nn.Sequential(torch.jit.script(plain(inputs))),
    "made for inference": made_for_inference,
    "lists": Remembering,
    **{name: functools.partial(Calling, wrap=wrap) for name, wrap in THROUGH_A_FUNCTION.items()},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_module_solves_as_the_plain_one_does(form):
    ode = ptl.paper.solve(DECAY, T, backbone=FORMS[form](1))
    np.testing.assert_allclose(ode.y[0], np.exp(-T), atol=1e-7)
    pde = ptl.paper.Solver(HEAT, T, X, backbone=FORMS[form](2), order=0).solve()
    expected = ptl.paper.Solver(HEAT, T, X, backbone=plain(2), order=0).solve()
    np.testing.assert_allclose(pde.y, expected.y, atol=1e-6)


@pytest.mark.parametrize("form", ["scripted", "traced", "compiled", "partly compiled"])
def test_every_form_has_the_loss_and_the_gradient_of_the_plain_one(form):
    loss = ptl.paper.hierarchy_loss(HEAT, 2, order=0)
    gradients = []
    for module in (plain(2), FORMS[form](2)):
        for _ in range(3):  # since TorchScript rewrites itself after two calls
            module.zero_grad()
            loss(module).backward()
        gradients.append(next(module.parameters()).grad.numpy())
    assert abs(gradients[0]).max() > 0
    np.testing.assert_allclose(*gradients, atol=1e-2 * abs(gradients[0]).max())


@pytest.mark.parametrize("mode", [torch.inference_mode, torch.no_grad])
def test_a_module_solves_and_a_network_trains_in_any_mode(mode):
    def weights():
        for_family = ptl.paper.pretrain_for(ptl.Oscillator(0.2, 0.1), 5, **TINY)
        tuned = ptl.pretrain(fourier=2, points=40, **TINY)
        return np.concatenate([for_family.weights[0].ravel(), tuned.weights[0].ravel()])

    module = plain()
    with mode():
        found = ptl.paper.solve(DECAY, T, backbone=module)
        in_mode = weights()
    np.testing.assert_allclose(found.y[0], np.exp(-T), atol=1e-7)
    np.testing.assert_array_equal(in_mode, weights())


def test_a_plain_tensor_is_doubled_like_a_buffer():
    class Fourier(nn.Module):
        def __init__(self):
            super().__init__()
            self.body = plain(4)
            self.frequencies = torch.tensor([[0.5, 1.0]])

        def forward(self, t):
            angles = t @ self.frequencies
            return self.body(torch.cat([angles.sin(), angles.cos()], dim=1))

    found = ptl.paper.solve(DECAY, T, backbone=Fourier())
    np.testing.assert_allclose(found.y[0], np.exp(-T), atol=1e-7)


@pytest.mark.parametrize("form", ["scripted", "traced", "compiled", *THROUGH_A_FUNCTION])
def test_further_training_leaves_a_solver_alone(form):
    module = FORMS[form](1)
    solver = ptl.paper.Solver(DECAY, T, backbone=module)
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.1
    assert all(each.requires_grad and each.dtype == torch.float32 for each in module.parameters())
    for rate in (1, 2):
        found = solver.solve(linear=rate)
        assert found(0.123)[0] == pytest.approx(np.exp(-0.123 * rate), abs=1e-6)
        assert found.error < 1e-5


def test_a_module_that_changes_from_outside_itself_is_refused():
    outside = plain().double()

    class Borrowing(nn.Module):
        def forward(self, rows):
            return outside(rows)

    found = ptl.paper.Solver(DECAY, T, backbone=Borrowing()).solve()
    assert found(0.123)[0] == pytest.approx(np.exp(-0.123), abs=1e-6)
    outside[0].bias.data += 0.1
    with pytest.raises(ValueError, match="backbone has changed"):
        found(0.456)


IN_TWO_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import torch
import ptlpinn as ptl

def weights(steps):
    settings = {"layers": [32, 128, 32], "steps": steps, "progress": False}
    problem = ptl.FisherKPP(0.1, 0.5, np.sin, length=np.pi)
    return ptl.paper.pretrain_for(problem, 2, order=1, **settings).weights

threads = torch.get_num_threads()
alone = [weights(2), weights(12)]
with ThreadPoolExecutor(2) as pool:
    together = list(pool.map(weights, [2, 12]))
for first, second in zip(alone, together):
    assert all(map(np.array_equal, first, second))
assert torch.get_num_threads() == threads
"""


def test_two_threads_get_the_weights_that_each_would_alone():
    counts = dict.fromkeys(["MKL_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "2")
    subprocess.run([sys.executable, "-c", IN_TWO_THREADS], env=os.environ | counts, check=True)
