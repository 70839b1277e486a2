"""A large batch as a family: a polynomial is fitted to a few members, and gives all the others.

The solution of a smooth equation is a smooth function of its start and its parameters. So a few
members are solved in full, and Chebyshev polynomials in those numbers are fitted to them by least
squares. Each of them in turn is left out to check the fit. Any other member is then one row of a
matrix product. See Trefethen, Approximation Theory and Approximation Practice (2013). `cache.py`
says when a family is learned, `learning.py` how, and `family.py` uses it.
"""
