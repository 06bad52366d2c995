"""The helpers that the tests of experiments share."""

import json
import time
from pathlib import Path

from kikitori.experiment.run import Experiment


def write(folder, text, name="config.toml"):
    (folder / name).write_text(text)
    return folder / name


def results_in(folder):
    return json.loads((Path(folder) / "results.json").read_text())


def run_here(folder, text, jobs=1):
    """Run a config in this process, with its cache in `folder`/cache and its report in `folder`/out."""
    return Experiment(write(folder, text), folder / "cache").run(folder / "out", jobs=jobs)


def figures(results):
    """Return all the results that do not depend on the clock or on where the cache is."""
    left_out = ("real_time_factor", "lm_folders")
    systems = [{key: value for key, value in system.items() if key not in left_out} for system in results["systems"]]
    assert systems
    assert not results["errors"]
    return systems, results["conditions"], results["warnings"]


def entries(cache, kind="*"):
    """Return the folders of the finished stages in a cache."""
    return sorted(path.parent for path in cache.glob(f"{kind}/*/checksum") if path.parts[-3] != "drafts")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
