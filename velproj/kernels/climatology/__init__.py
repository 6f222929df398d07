"""Climatologies on bare arrays: the weights of a month's samples, its sums, and what follows from many."""
