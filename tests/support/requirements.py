"""The handling of a test whose peer or data is missing."""

import os

import pytest


def lacking(what):
    """Skip the test, or under CI fail it. Only the data may be missing there, since it is not in the repository."""
    must_fail = os.environ.get("KIKITORI_NO_SKIPS") and what != "KIKITORI_DATA"
    (pytest.fail if must_fail else pytest.skip)(f"needs {what}")
