"""pyfixest 0.60, and its development version. No module outside this folder touches its private attributes."""
