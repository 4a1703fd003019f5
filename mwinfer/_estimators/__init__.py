"""The public calls that return estimates and their variance."""
