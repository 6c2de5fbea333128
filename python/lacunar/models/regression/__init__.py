"""Regressions of an outcome that is measured once."""
