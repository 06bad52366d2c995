"""A short run of `fuzzing.py`."""

import pytest

from support.fuzz_targets import TARGETS
from support.fuzzing import make_trial


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_damaged_files_are_used_or_explained(tmp_path, name):
    assert set(map(make_trial(name, tmp_path), range(30))) == {True, name == "module"}  # a server only answers
