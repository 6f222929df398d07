"""Synthetic archives whose true answer is known."""
