"""Signs that an interval covers less than it claims, although the design is right."""
