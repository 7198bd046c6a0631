"""What hedgesim makes of a file, as `hedgesim data` shows it."""
