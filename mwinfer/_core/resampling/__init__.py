"""Tests by redrawing: the statistics of the draws, the permutations and the wild bootstrap."""
