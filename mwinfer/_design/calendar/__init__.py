"""Each time's place on an evenly spaced grid, so that distances count the gaps."""
