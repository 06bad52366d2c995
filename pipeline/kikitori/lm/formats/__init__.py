"""The files that hold n-grams."""
