"""Every warning. Each has a name, one file, and a section in docs/warnings.md.

A check is a function `check(subject)` that yields a `Finding` for each doubt. In `design/` and `interval/` the subject
is a `Case`, and `catalogue.py` runs them. The others are run where their subject is at hand.
"""
