"""Feature extraction, which matches what each acoustic model was trained on."""
