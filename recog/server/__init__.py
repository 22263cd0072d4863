"""A Wyoming server, as Home Assistant uses for speech to text, wake words and intents."""
