"""A run in one file: a zip archive of JSON, an Arrow table and numpy arrays. Nothing in it is code."""
