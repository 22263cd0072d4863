"""A speech recogniser for the CPU."""

__version__ = "0.1.0"
