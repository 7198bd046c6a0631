"""How markets move."""
