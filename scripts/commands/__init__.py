"""Calibrate and measure voice commands and keyword spotting."""
