"""Frames in and out, and their columns as numbers."""
