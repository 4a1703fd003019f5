"""Doubts about the estimates themselves, and about the rows that were read."""
