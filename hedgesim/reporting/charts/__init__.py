"""A chart is stated once, and drawn as SVG for the page or by matplotlib for Python."""
