"""Published figures beside ours. `python -m validation` writes docs/reference/validation.md."""
