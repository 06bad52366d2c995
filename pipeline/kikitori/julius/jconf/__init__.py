"""Julius's configuration files, as a way to fill in a `RecognizerConfig`."""
