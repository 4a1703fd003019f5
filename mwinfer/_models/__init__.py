"""The records that describe a fit, and regressions on arrays."""
