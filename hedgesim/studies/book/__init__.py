"""From an in-force file to a book that the loop can run."""
