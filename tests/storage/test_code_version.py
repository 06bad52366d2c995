"""Cached results are made again when the code behind them changes, and only then."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kikitori
from kikitori import _native
from kikitori.storage.code_version import code_version, source_files
from support.paths import DEMO

PACKAGE = Path(kikitori.__file__).parent
# An editable install has an import hook that would win over the copy.
RUN_COPY = """
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in type(finder).__module__]
sys.path.insert(0, sys.argv.pop(1))
from kikitori.cli import main
main()
"""
PRINT_LOADED_FILES = """
import importlib, json, sys
importlib.import_module(sys.argv[1])
print(json.dumps([module.__file__ for name, module in sys.modules.items() if name.startswith("kikitori.")]))
"""


def test_a_stage_runs_again_when_a_module_that_it_imports_changes(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "kikitori", ignore=shutil.ignore_patterns("bundled", "__pycache__"))
    (copy / "bundled").symlink_to(PACKAGE / "bundled")
    shutil.copy(_native.__file__, copy)
    config = tmp_path / "config.toml"
    config.write_text(f'[corpora]\ntest = "{DEMO / "calls-test.txt"}"\n[lm]\ntexts = "{DEMO / "train.txt"}"')

    def count_models_after_changing(file_name):
        [path] = copy.rglob(file_name)
        path.write_text(path.read_text() + "# changed\n")
        arguments = ["run", config, "--cache", tmp_path / "cache", "-o", tmp_path / "out", "--jobs", "1"]
        subprocess.run([sys.executable, "-c", RUN_COPY, tmp_path, *arguments], check=True, capture_output=True)
        return len(list((tmp_path / "cache/lm").iterdir()))

    assert count_models_after_changing("microphone.py") == 1
    assert count_models_after_changing("microphone.py") == 1
    assert count_models_after_changing("dropping.py") == 2  # reached only through lists of names


@pytest.mark.parametrize("module", ["kikitori.experiment.stages.speech", "kikitori.experiment.stages.treebank"])
def test_the_closure_holds_all_that_python_loads(module):
    printed = subprocess.run([sys.executable, "-c", PRINT_LOADED_FILES, module], check=True, capture_output=True)
    loaded = {Path(name) for name in json.loads(printed.stdout) if name.endswith(".py")}
    assert len(loaded) > 30
    assert loaded <= source_files(module)


def test_late_imports_and_data_files_count():
    assert PACKAGE / "grammar/folder.py" in source_files("kikitori.recognizer")
    assert PACKAGE / "dependency/phrases.jsgf" in source_files("kikitori.dependency.parser")


def test_a_module_that_has_moved_is_an_error():
    with pytest.raises(ModuleNotFoundError):
        code_version("kikitori.nowhere")
