"""One code for NumPy's arrays and PyTorch's tensors. Nothing here imports PyTorch."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import TypeVar, cast

import numpy as np
from array_api_compat import array_namespace, is_torch_array

Given = TypeVar("Given")

NUMPY_TYPES = (np.ndarray, float, np.generic)


def namespace(array: object) -> ModuleType:
    """The library whose functions take this array."""
    return np if isinstance(array, NUMPY_TYPES) else array_namespace(array)


def like(model: np.ndarray, values: float | np.ndarray) -> np.ndarray:
    """Some numbers in the library of a model array, on its device and in its precision."""
    if isinstance(model, np.ndarray):
        return np.asarray(values, float)
    if is_torch_array(values):
        return values.to(model)  # type: ignore[union-attr]
    return model.new_tensor(values)


def empty_like(model: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A new array of floats, in the library of a model array and on its device."""
    return np.empty(shape) if isinstance(model, NUMPY_TYPES) else model.new_empty(shape)


def side_by_side(each: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Some arrays along a new first axis, after each is broadcast to a shape."""
    whole = empty_like(each[0], (len(each), *shape))
    for k, array in enumerate(each):
        whole[k] = array
    return whole


def tensors_in(given: object) -> list[np.ndarray]:
    """Those in a value, or in its tuples, lists and dicts."""
    if type(given) is dict:
        given = tuple(given.values())
    elif type(given) is not tuple and type(given) is not list:
        return [cast(np.ndarray, given)] if is_torch_array(given) else []
    tensors = []
    for entry in given:
        if type(entry) is not float:
            tensors += tensors_in(entry)
    return tensors


def detached(given: Given) -> Given:
    """The same value, with a number or a NumPy array in the place of each tensor."""
    plain: object = given
    if type(given) is dict:
        plain = {key: detached(entry) for key, entry in given.items()}
    elif type(given) is tuple or type(given) is list:
        plain = type(given)(map(detached, given))
    elif is_torch_array(given):
        plain = given.numpy(force=True).astype(float)[()]  # type: ignore[attr-defined]
    return cast(Given, plain)


def stacked(model: np.ndarray, given: object) -> np.ndarray:
    """Numbers and tensors, in any nesting of lists, as one array that is like a model."""
    if type(given) is tuple or type(given) is list:
        return namespace(model).stack([stacked(model, entry) for entry in given])
    return like(model, cast(np.ndarray, given))


def widest(given: object) -> np.ndarray:
    """The tensor in a value that has the highest precision. Whole numbers count as float64."""
    tensors = tensors_in(given)
    floats = [tensor for tensor in tensors if tensor.is_floating_point()]  # type: ignore[attr-defined]
    return max(floats, key=lambda tensor: tensor.itemsize) if floats else tensors[0].double()  # type: ignore[attr-defined]
