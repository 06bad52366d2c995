"""Training a dependency model on a treebank."""
