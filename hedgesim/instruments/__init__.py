"""What a hedge can trade."""
