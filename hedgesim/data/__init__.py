"""Readers of market, mortality and policy files."""
