"""A copy of a user's module that shares nothing with it, so that further training leaves it alone.

`copy.deepcopy` would share each lambda, and with that the layers which the lambda reads. It also
fails on a tensor that the module has kept from its last call. So those are copied here.
"""

from __future__ import annotations

import contextlib
import copy
import gc
import sys
from collections.abc import Iterable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import torch

LIBRARIES = {"numpy", "scipy", "torch", *sys.stdlib_module_names}  # whose functions are shared


def frozen_copy(module: torch.nn.Module, doubled: bool) -> torch.nn.Module:
    """A copy for evaluation alone, on the CPU, and in double precision if it is `doubled`."""
    import torch

    with torch.inference_mode(False), torch.no_grad():
        held = _all_held_by(module)
        copies: dict[int, Any] = {}  # by the identity of each original, as `deepcopy` has them
        functions = list(filter(_is_users_function, held))
        for function in functions:
            copies[id(function)] = _unfilled(function)
        for tensor in filter(torch.is_tensor, held):
            copies[id(tensor)] = _detached(tensor, doubled)
        for function in functions:
            _fill(function, copies)

        for original in held:
            if isinstance(original, torch.nn.Module):
                part = copy.deepcopy(original, copies).cpu().eval()
                if doubled:
                    part.double()  # for a ScriptModule, whose tensors are out of sight
        return copies[id(module)]


def _all_held_by(root: object) -> list[Any]:
    """The object and all that it refers to, short of classes, Python modules and library code."""
    found = {}
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if id(value) not in found:
            found[id(value)] = value
            waiting.extend(_held_by(value))
    return list(found.values())


def _held_by(value: Any) -> Iterable[object]:
    if _is_users_function(value):
        closure = value.__closure__ or ()
        return [*_globals_of(value).values(), *closure, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, FunctionType | type | ModuleType):
        return []
    return gc.get_referents(value)


def _is_users_function(value: object) -> bool:
    if not isinstance(value, FunctionType):
        return False
    return str(value.__globals__.get("__name__")).partition(".")[0] not in LIBRARIES


def _globals_of(function: FunctionType) -> dict[str, object]:
    """Those that its code names, or the code nested in that."""
    names: set[str] = set()
    waiting = [function.__code__]
    while waiting:
        code = waiting.pop()
        names.update(code.co_names)
        waiting.extend(each for each in code.co_consts if isinstance(each, CodeType))
    return {name: function.__globals__[name] for name in names & function.__globals__.keys()}


def _detached(tensor: torch.Tensor, doubled: bool) -> torch.Tensor:
    import torch

    dtype = torch.promote_types(tensor.dtype, torch.float64)
    has_precision = tensor.is_floating_point() or tensor.is_complex()
    own = tensor.detach().to("cpu", dtype if doubled and has_precision else None, copy=True)
    if isinstance(tensor, torch.nn.Parameter):
        return torch.nn.Parameter(own, requires_grad=False)
    return own


def _unfilled(function: FunctionType) -> FunctionType:
    """The same code, with variables of its own. They come later, since they may lead back to it."""
    cells = tuple(CellType() for _ in function.__closure__ or ())
    unfilled = FunctionType(function.__code__, dict(function.__globals__), closure=cells)
    unfilled.__dict__.update(function.__dict__)
    return unfilled


def _fill(function: FunctionType, copies: dict[int, Any]) -> None:
    """Give the copy of a function its variables, with a copy of any that holds a network."""
    import torch

    def own(value: Any) -> Any:
        if any(isinstance(each, torch.Tensor | torch.nn.Module) for each in _all_held_by(value)):
            return copy.deepcopy(value, copies)
        return copy.copy(value) if isinstance(value, list | dict) else copies.get(id(value), value)

    unfilled = copies[id(function)]
    unfilled.__defaults__ = own(function.__defaults__)
    unfilled.__kwdefaults__ = own(function.__kwdefaults__)
    for name, value in _globals_of(function).items():
        unfilled.__globals__[name] = own(value)
    for cell, original in zip(unfilled.__closure__ or (), function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            cell.cell_contents = own(original.cell_contents)
