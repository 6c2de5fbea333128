"""Fits, pooled fits, and what can be asked of both."""
