"""Training and adapting the CTC head on Whisper's encoder."""
