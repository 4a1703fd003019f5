"""Kinds of dimension. `dimension.py` is the interface, `decaying.py` serves time and space, and each other
file is one kind.
"""
