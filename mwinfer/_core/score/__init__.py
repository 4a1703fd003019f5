"""The score statistic as a function of the null's value. `statistic.py` is the interface."""
