"""The cached steps of an experiment."""
