"""The user's statement of how the data came about, and its reading against the data."""
