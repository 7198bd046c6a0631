"""Seriatim Monte Carlo: every policy as it is, on scenarios of its own, with adjoint Greeks."""
