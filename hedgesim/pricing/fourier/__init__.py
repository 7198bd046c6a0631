"""Fourier space time-stepping under regime switching."""
