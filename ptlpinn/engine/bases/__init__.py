"""What a solution is expanded in: features in time, and modes and elements in space.

In time the functions are a tuned backbone's features, tabulated once as Chebyshev series, so that
no solve runs the network. `basis.py` has them for a whole span and `short.py` for one step, and
`scalar.py` solves z' + λz = f on them. In space they are classical: Fourier modes, or polynomial
elements whose eigenvectors diagonalise u_xx (`axes.py`, `elements.py`, `space.py`). `modes.py` then
turns a PDE's operator into such scalar equations. An operator with varying coefficients has no such
modes, and acts on the values at the points of a `mesh.py`. `profiles.py` projects initial data.

See Trefethen, Approximation Theory and Approximation Practice (2013), for the Chebyshev series, and
Patera, A spectral element method for fluid dynamics, J. Comput. Phys. 54 (1984), for the elements.
"""
