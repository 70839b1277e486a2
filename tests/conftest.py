import warnings

import matplotlib
import pytest

import ptlpinn as ptl

matplotlib.use("Agg")


@pytest.fixture
def quiet():
    """For tests that expect some solves to fail and check `success` themselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ptl.ConvergenceWarning)
        yield
