"""Speed and memory, measured side by side. Run them with `python -m benchmarks [NAME ...]`."""
