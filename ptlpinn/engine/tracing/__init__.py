"""A function as a graph: traced once, then evaluated, expanded in ε or differentiated."""
