"""References, baselines, timing and plot style. Only notebooks and tests import this."""
