"""Contenders, and fair ways to time them."""
