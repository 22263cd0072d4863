"""Repeat the experiments of the three papers, and write docs/papers.md. See `python -m scripts.papers -h`."""
