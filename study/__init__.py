"""What the notebooks and tests need beside the solver. It is no part of the package."""
