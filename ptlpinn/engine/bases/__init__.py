"""The linear solve on a frozen basis. Nothing here knows of ε."""
