"""Signs that the data came about otherwise than the design says."""
