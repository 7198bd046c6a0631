"""Indexed annuities, TIPS and nominal bonds under Jarrow-Yildirim."""
