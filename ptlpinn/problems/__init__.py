"""What is solved. Each problem hands the solver one value, its equation."""
