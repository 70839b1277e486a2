"""A large batch as a family: features are fitted to a few members, and the rest need only heads."""
