"""Series fetched from their publishers."""
