"""A function as a graph, and a problem as an equation.

A user's function is *traced*: called once on symbols, whose arithmetic records what it computes.
The record is a graph of elementary operations, which compiled code interprets on many points at
once, so nothing is compiled for a new equation. The same graph is differentiated by the forward
mode, and expanded in ε by Taylor recurrences. See Griewank and Walther, Evaluating Derivatives
(2008), chapters 3, 6 and 13.

| file | what it holds |
|---|---|
| `problems/` | from each kind of problem to its equation |
| `equation.py`, `field_equation.py`, `starts.py` | the equation of an ODE, and of a PDE |
| `trace.py`, `surroundings.py` | calling a function on symbols |
| `pointwise.py` | whether a function of a PDE keeps to its own point |
| `calling.py`, `sampling.py` | calling it on numbers, and holding the trace to that |
| `symbols.py`, `arrays.py`, `elementary.py`, `fields.py` | what a symbol can do |
| `graph.py`, `operations.py`, `program.py` | the graph, and its flat form for compiled code |
| `evaluate.py`, `expand.py`, `differentiate.py` | its values, its series and its derivatives |
"""
