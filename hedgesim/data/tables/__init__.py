"""Any file as a table: its text, cells, numbers, dates and headers."""
