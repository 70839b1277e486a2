"""The fast general solver behind `ptlpinn.solve`. Nothing in the paper needs it.

It solves y' = f(t, y), or a PDE, to a tolerance, by linear solves on the features of a tuned
backbone. Start with `api/dispatch.py`, which chooses the route. docs/engine.md has the same choice
as a table.

| folder | what it does |
|---|---|
| `api/` | the public calls, batches, and the choice of route |
| `sweeps/` | a large batch, by a polynomial that is fitted to a few of its members |
| `single_window/` | a series, or an iteration, in one linear solve over the whole span |
| `oscillations/` | multiple scales, for a free oscillation over any span |
| `pde_stepper/` | adaptive steps and adaptive modes, for a PDE |
| `ode_stepper/` | adaptive steps of collocation, for an ODE |
| `bases/` | features in time, and modes and elements in space |
| `tracing/` | a function as a graph, and a problem as an equation |
| `jit/` | how those meet Numba |

Each imports only from the rows below it. All share `grid.py`, which is where a solution is wanted,
and `outcome.py`, which is what a route is asked for and hands back. A *member* is one problem of a
batch. A *window* is a piece of the span that one linear solve covers, which a stepper calls a step.
"""
