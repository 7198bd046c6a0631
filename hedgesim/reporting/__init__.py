"""Tables, charts and HTML from a stored result."""
