"""One design applied to one estimate."""
