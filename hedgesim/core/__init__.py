"""What every layer shares: errors, notes, scenario tables and plug-in loading."""
