"""Error rates, their significance and their reports."""
