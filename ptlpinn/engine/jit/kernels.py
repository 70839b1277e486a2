"""Compiling: each kernel has one signature, read from its annotations, and is compiled once."""

from __future__ import annotations

import ctypes
import gc
import hashlib
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, cast

import numpy as np
from numba import from_dtype, njit, types
from numba.core import event
from numba.extending import intrinsic

from ... import process
from .helpers import ERROR_MODEL, FASTMATH, HELPERS, Function

# The arrays that compiled code takes. All are C-contiguous.
Vector = Annotated[np.ndarray, np.float64, 1]
Matrix = Annotated[np.ndarray, np.float64, 2]
Tensor = Annotated[np.ndarray, np.float64, 3]
Integers = Annotated[np.ndarray, np.int64, 1]


def fingerprint(package: Path) -> str:
    """A hash of every source file in a package, since compiled code can draw on any.

    Numba's cache notices an edit only to the kernel's own file. This goes into the kernel's name,
    so an edit to any of them makes it a new kernel.
    """
    digest = hashlib.sha256()
    for path in sorted(package.rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


FINGERPRINT = fingerprint(Path(__file__).parents[2])


def numba_type(annotation: object) -> types.Type:
    """The Numba type of a number, an array, or a named tuple of those."""
    if annotation in (int, float, bool):
        return from_dtype(np.dtype(cast(type, annotation)))
    if typing.get_origin(annotation) is Annotated:
        _, dtype, axes = typing.get_args(annotation)
        return types.Array(from_dtype(np.dtype(dtype)), axes, "C")
    fields = typing.get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([numba_type(field) for field in fields], annotation)


class _Notice(event.Listener):
    """Tells the user, once, why the first solve is slow."""

    given = False

    def on_start(self, _: event.Event) -> None:
        if not _Notice.given:
            _Notice.given = True
            print(
                "ptlpinn is compiling its kernels, once. This takes some seconds.", file=sys.stderr
            )

    def on_end(self, _: event.Event) -> None:
        pass


class Kernel:
    """A compiled function that Python calls. It fills arrays that it is given."""

    every: typing.ClassVar[list[Kernel]] = []
    uses_hooks = True  # until they fail

    def __init__(self, function: Callable[..., object], allocates: bool) -> None:
        self.function, self._allocates = function, allocates
        function.__qualname__ += f"_{FINGERPRINT}"
        self._entry: Callable[..., object] | None = None
        Kernel.every.append(self)

    @process.cached_property
    def signature(self) -> tuple[types.Type, ...]:
        """The types of its arguments."""
        hints = typing.get_type_hints(self.function, include_extras=True)
        return tuple(numba_type(hint) for name, hint in hints.items() if name != "return")

    def compile(self) -> Callable[..., object]:
        """Load it from the cache, or else compile it."""
        with process.lock, event.install_listener("numba:compile", _Notice()):
            if self._entry is None and Kernel.uses_hooks:
                try:
                    from . import hooks

                    self._entry = self._compile(hooks.options(self._allocates))
                except Exception as error:  # a fault of our own is raised again just below
                    _give_up_hooks(error)
            if self._entry is None:
                self._entry = self._compile({})
            return self._entry

    def _compile(self, options: dict[str, object]) -> Callable[..., object]:
        options = dict(options, nogil=True, error_model=ERROR_MODEL, fastmath=FASTMATH)
        try:
            self._dispatcher = njit(cache=True, **options)(self.function)
        except RuntimeError:  # no folder can be written to, so each process compiles
            self._dispatcher = njit(**options)(self.function)
        self._arrays = [k for k, kind in enumerate(self.signature) if isinstance(kind, types.Array)]
        collecting = gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and collecting them is slow
        try:
            return self._dispatcher.compile(self.signature)
        finally:
            if collecting:
                gc.enable()

    def __call__(self, *arguments: object) -> object:
        """Run it.

        Numba's own dispatch would spend longer working out the types of the records than a small
        solve takes, so this goes straight to the one signature. The tests check every call's types.
        """
        entry = self._entry or self.compile()
        for k in self._arrays:
            assert arguments[k].flags.c_contiguous, f"{self.function.__name__}: argument {k}"  # type: ignore[attr-defined]
        try:
            return entry(*arguments)
        except SystemError as error:  # how an exception from `call_python` arrives
            cause = error.__cause__ or error
        raise cause


def compile_kernels() -> None:
    """Compile now all that have been imported. Otherwise each waits for its first call."""
    for each in Kernel.every:
        each.compile()


def _give_up_hooks(error: Exception) -> None:
    """From now on use only Numba's public interface: each helper's name means `njit` of it."""
    Kernel.uses_hooks = False
    public = {id(f): njit(f, error_model=ERROR_MODEL, fastmath=FASTMATH) for f in HELPERS}
    for function in [*HELPERS, *(each.function for each in Kernel.every)]:
        names = vars(sys.modules[function.__module__])
        names.update({name: public[id(v)] for name, v in names.items() if id(v) in public})
    reason = str(error).strip().partition("\n")[0]
    print(
        f"ptlpinn cannot take its quicker way through this Numba ({type(error).__name__}: "
        f"{reason}). Results are the same, but compiling and solving are slower.",
        file=sys.stderr,
    )


def kernel(function: Function) -> Function:
    """Decorate a function as a `Kernel`. Its inner loops belong in helpers."""
    return cast(Function, Kernel(function, allocates=True))


def lean_kernel(function: Function) -> Function:
    """Decorate one that makes no arrays, and so counts no references.

    In an inner loop that counting takes longer than the arithmetic, and makes threads wait.
    """
    return cast(Function, Kernel(function, allocates=False))


@intrinsic
def call_python(_, handle, a, b, c, d):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    """From compiled code, call the Python object whose `id` is `handle` on four integers.

    If it raises, later calls do nothing, and the kernel raises that exception when it returns.
    """

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        with builder.if_then(
            builder.icmp_unsigned("==", python.err_occurred(), python.pyobj(None))
        ):
            numbers = [python.long_from_longlong(value) for value in values[1:]]
            function = builder.inttoptr(values[0], python.pyobj)
            for reference in [python.call_function_objargs(function, numbers), *numbers]:
                python.decref(reference)
        python.gil_release(lock)

    return types.void(*[types.int64] * 5), generate


def array_at(address: int, rows: int, columns: int) -> np.ndarray:
    """For the other side of `call_python`: the kernel's own array at this address."""
    memory = (ctypes.c_double * (rows * columns)).from_address(address)
    return np.frombuffer(memory).reshape(rows, columns)  # type: ignore[call-overload]
