"""What may be said: lexicons, guessed pronunciations and n-gram models."""
