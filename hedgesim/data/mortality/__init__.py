"""Life tables, improvement scales and histories of death rates."""
