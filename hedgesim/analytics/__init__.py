"""Measures over results."""
