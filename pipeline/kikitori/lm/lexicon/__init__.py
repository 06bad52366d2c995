"""The pronunciation dictionary, and the prefix tree that the search walks."""
