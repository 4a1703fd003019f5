"""The public calls that compare, diagnose and simulate."""
