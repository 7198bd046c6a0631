"""Prices, rates, curves, volatilities and option quotes, by date."""
