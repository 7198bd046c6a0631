"""Engines: the value and Greeks of a contract or instrument under a model."""
