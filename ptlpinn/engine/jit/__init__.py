"""How the fast code meets Numba. Nothing here knows of equations."""
