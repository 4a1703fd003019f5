"""Ids and attributes that may not mean what they say."""
