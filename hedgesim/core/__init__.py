"""What every floor shares: errors, notes, scenario tables and plug-in loading."""
