"""A large batch as a family: features are fitted to a few members, and the rest need only heads.

This is a reduced basis method. The features are the leading singular vectors of a few members that
were solved in full (a proper orthogonal decomposition). Any other member's heads are guessed by a
polynomial in its parameters, and corrected by Gauss–Newton steps on its residual, which also bounds
its error. See Quarteroni, Manzoni and Negri, Reduced Basis Methods for Partial Differential
Equations (2016). `cache.py` says when a family is learned, `learning.py` how, and `family.py` uses
it.
"""
