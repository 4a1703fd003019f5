"""Kinds of dimension. `dimension.py` is the interface, and each other file is one kind."""
