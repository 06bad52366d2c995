"""Language models: training them, storing them, and compiling them for the search."""
