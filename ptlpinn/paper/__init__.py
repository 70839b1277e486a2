"""The published method in ordinary NumPy, to be read beside the paper.

Start with `oneshot.py`, then `series.py`, then `lindstedt.py`. Equations are named by their labels
in the paper's source. docs/reproduction.md lists the few places where the text needs correcting.
"""
