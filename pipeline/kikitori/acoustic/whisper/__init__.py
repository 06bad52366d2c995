"""OpenAI's Whisper in 8 bits and without torch: its encoder gives features, and its decoder rescores."""
