"""The makers of manifests: readers of the common layouts of speech corpora, and a synthesiser."""
