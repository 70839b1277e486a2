import warnings

import numba
import numpy as np
import pytest

import ptlpinn as ptl
from ptlpinn.engine.api import compile_kernels
from ptlpinn.engine.jit.kernels import Kernel


def fits(value, kind):
    if isinstance(kind, numba.types.Array):
        layout = value.ndim == kind.ndim and value.flags.c_contiguous
        return layout and numba.from_dtype(value.dtype) == kind.dtype
    if isinstance(kind, numba.types.BaseTuple):
        return len(value) == len(kind) and all(map(fits, value, kind))
    return np.ndim(value) == 0


@pytest.fixture(scope="session", autouse=True)
def checked_kernels():
    """Compile before any test, and check each call's types, which a kernel takes on trust."""
    compile_kernels()
    call = Kernel.__call__
    kinds = {kernel: numba.types.Tuple(kernel.signature) for kernel in Kernel.every}

    def checked(kernel, *arguments):
        assert fits(arguments, kinds[kernel]), kernel.function.__name__
        return call(kernel, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", checked)
        yield


@pytest.fixture
def quiet():
    """For tests that expect some solves to fail and check `success` themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptl.ConvergenceWarning)
        yield
