"""One code for NumPy's arrays and PyTorch's tensors. Nothing here imports PyTorch.

Elsewhere, a type that says `np.ndarray` also stands for a tensor wherever a series is summed.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeGuard, TypeVar, cast

import numpy as np
from array_api_compat import array_namespace

if TYPE_CHECKING:
    from torch import Tensor

Given = TypeVar("Given")

NUMPY_TYPES = (np.ndarray, float, np.generic)


def is_tensor(value: object) -> TypeGuard[Tensor]:
    """Whether it is one. None can be, until the user has imported PyTorch."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def namespace(array: object) -> ModuleType:
    """The library whose functions take this array."""
    return np if isinstance(array, NUMPY_TYPES) else array_namespace(array)


def home(model: np.ndarray | Tensor) -> Hashable:
    """A key for arrays that are kept like a model. Autograd refuses those made for inference."""
    if isinstance(model, np.ndarray):
        return None
    return model.device, sys.modules["torch"].is_inference_mode_enabled()


def like(model: np.ndarray | Tensor, values: float | np.ndarray | Tensor) -> np.ndarray:
    """Some numbers in the library of a model array, on its device and in its precision."""
    if isinstance(model, np.ndarray):
        return np.asarray(values, float)
    if is_tensor(values):
        return values.to(model)
    return model.new_tensor(values)


def empty_like(model: np.ndarray | Tensor, shape: tuple[int, ...]) -> np.ndarray:
    """A new array of floats, in the library of a model array and on its device."""
    return np.empty(shape) if isinstance(model, NUMPY_TYPES) else model.new_empty(shape)


def side_by_side(each: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Some arrays along a new first axis, after each is broadcast to a shape."""
    whole = empty_like(each[0], (len(each), *shape))
    for k, array in enumerate(each):
        whole[k] = array
    return whole


def stacked(model: Tensor, given: object) -> np.ndarray:
    """Numbers and tensors, in any nesting of lists, as one tensor that is like a model."""
    if type(given) is tuple or type(given) is list:
        return namespace(model).stack([stacked(model, entry) for entry in given])
    return like(model, given)


def tensors_in(given: object) -> list[Tensor]:
    """Those in a value, or in its tuples, lists and dicts."""
    if type(given) is dict:
        given = tuple(given.values())
    elif type(given) is not tuple and type(given) is not list:
        return [given] if is_tensor(given) else []
    tensors = []
    for entry in given:
        if type(entry) is not float:
            tensors += tensors_in(entry)
    return tensors


def needs_gradient(given: object) -> bool:
    """Whether any of those does."""
    return any(tensor.requires_grad for tensor in tensors_in(given))


def widest(given: object) -> Tensor:
    """The one of those that has the highest precision. Whole numbers count as float64."""
    tensors = tensors_in(given)
    floats = [tensor for tensor in tensors if tensor.is_floating_point()]
    return max(floats, key=lambda tensor: tensor.itemsize) if floats else tensors[0].double()


def detached(given: Given) -> Given:
    """The same value, with a number or a new NumPy array in the place of each tensor."""
    value: object = given
    if type(value) is dict:
        value = {key: detached(entry) for key, entry in value.items()}
    elif type(value) is tuple or type(value) is list:
        value = type(value)(map(detached, value))
    elif is_tensor(value):
        value = value.numpy(force=True).astype(float)[()]
    return cast(Given, value)
