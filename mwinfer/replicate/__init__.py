"""Rerun the papers' simulations: ``python -m mwinfer.replicate --help``. Only the command is public."""
