"""From audio to results: the passes of a decode, and what they return."""
