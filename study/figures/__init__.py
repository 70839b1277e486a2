"""The look of the figures."""
