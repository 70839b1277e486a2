"""The problems that the notebooks solve, and the experiments on them."""
