"""A user's function as an expression, and that expression's Taylor terms.

| file | what it holds |
|---|---|
| `power_series.py` | one term of a product of series, and of a function of a series |
| `expression.py` | the kinds of expression, which are built by ordinary arithmetic |
| `graph.py` | some expressions together, and their expansion order by order |
| `remainder.py` | a graph about a known state: its value, its linear part and the rest |
| `recording.py` | calling a user's function of the state on expressions |
| `stand_ins.py` | `math` and new arrays that take expressions, for that call |
| `comparison.py` | whether what was recorded is what the function gives on numbers |
| `sampling.py` | calling a user's function of t or x on numbers |
"""
