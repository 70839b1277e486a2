"""The problems beyond the paper's, and the experiments on them."""
