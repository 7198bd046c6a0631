"""What the parts of a study tell one another: dates, market state, decisions."""
