"""Small-sample steps. `step.py` is the interface, and each other file is one step."""
