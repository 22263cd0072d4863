"""Making a model from a corpus, and tuning it. Decoding needs nothing from here."""
