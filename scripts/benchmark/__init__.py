"""Runs recog and its peers on the same audio, and writes the figures of docs/reference/performance.md."""
