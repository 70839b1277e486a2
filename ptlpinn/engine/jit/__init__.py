"""How the engine meets Numba. Nothing here knows of equations.

Python calls a *kernel* (`kernels.py`), which has one signature, is compiled once, and is cached on
disk. Kernels call *helpers* (`helpers.py`). Their loops are written eight numbers wide
(`lanes.py`). `hooks.py` makes all of that quicker to compile and to run, by private parts of Numba,
and is left out where those are missing or fail. See Lam, Pitrou and Seibert, Numba: a LLVM-based
Python JIT compiler (2015), and "Extending Numba" in its manual.
"""
