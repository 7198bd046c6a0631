"""Engines and the instrument pricer under Heston-Hull-White."""
