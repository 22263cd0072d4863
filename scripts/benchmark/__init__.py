"""Runs recog and its peers on the same audio, and writes the manual's figures of speed."""
