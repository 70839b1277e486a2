"""The paper's problems and experiments. Like the notebooks on the paper, they need no engine."""
