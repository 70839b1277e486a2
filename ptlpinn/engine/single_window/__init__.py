"""From a nonlinear problem to linear solves. Nothing here knows of networks."""
