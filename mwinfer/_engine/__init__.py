"""One design applied to one estimate, and what we say about it."""
