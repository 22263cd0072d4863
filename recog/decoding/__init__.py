"""From audio to results: the passes of a decode, for files and for live audio."""
