"""Features of audio, as acoustic models were trained on them."""
