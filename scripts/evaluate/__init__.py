"""Measures of accuracy. `python -m scripts.evaluate.NAME` runs one, and `python -m scripts.evaluate` all."""
