"""Julius's configuration files, and the models that they name."""
