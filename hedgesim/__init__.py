"""An event-driven backtester for the hedge programs behind insurance guarantees."""
