"""Regression Monte Carlo for any variable annuity under any equity model."""
