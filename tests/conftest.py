import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

import kikitori
from kikitori.acoustic.loading import load_acoustic_model
from kikitori.cli.app import app
from kikitori.julius.backend.process import find_julius
from kikitori.text.manifest import read_manifest
from peers import julius_models
from support.paths import DEMO
from support.requirements import lacking

os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # as in the command, since tests share the cores
# A background job starts with Ctrl-C ignored, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Each file goes to one worker. If the slowest came last, the others would stand idle."""
    slowest = [
        f"test_{name}.py" for name in "human_speech docs am_training gaussian_training lm_training phrases".split()
    ]
    items.sort(key=lambda item: slowest.index(item.path.name) if item.path.name in slowest else len(slowest))


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """The workers share it, so that each model is compiled once."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIKITORI_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        yield


@pytest.fixture(scope="session")
def data():
    return Path(os.environ.get("KIKITORI_DATA") or lacking("KIKITORI_DATA")).resolve()


@pytest.fixture(scope="session")
def program():
    return lambda name: shutil.which(name) or lacking(name)


@pytest.fixture(scope="session")
def module():
    return lambda name: importlib.import_module(name) if importlib.util.find_spec(name) else lacking(name)


@pytest.fixture(scope="session")
def kenlm(module):
    return module("kenlm")


@pytest.fixture(scope="session")
def julius():
    binary = find_julius()
    if b"Julius" not in b"".join(subprocess.Popen([binary, "-version"], stdout=-1, stderr=-1).communicate()):
        lacking("Julius's libraries: libpulse0, libasound2 and libgomp1")
    return binary


@pytest.fixture(scope="session")
def models():
    return julius_models()


@pytest.fixture(scope="session")
def ptm(models):
    return load_acoustic_model(models)


@pytest.fixture(scope="session")
def default():
    return kikitori.Recognizer()


@pytest.fixture(scope="session")
def demo_lm(tmp_path_factory):
    return kikitori.train_lm(DEMO / "train.txt", tmp_path_factory.mktemp("demo") / "lm").folder


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    """The manifest of the demo's synthetic speech."""
    folder = tmp_path_factory.mktemp("speech")
    command = [sys.executable, "-m", "kikitori", "corpus", "synthesize", DEMO / "test.tsv", "-o", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder / "manifest.tsv"


@pytest.fixture(scope="session")
def clip(speech):
    """Synthetic speech of 京都駅へ行くバスはどこから出ますか."""
    return speech.with_name("demo-02.wav")


@pytest.fixture(scope="session")
def run():
    def run_command(*arguments, status=0, env=None):
        command = [sys.executable, "-m", "kikitori", *map(str, arguments)]
        result = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=300, env=os.environ | (env or {})
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run_command


@pytest.fixture(scope="session")
def call():
    """A command that must succeed, without the time that a new process takes. It gives what was printed."""

    def call_command(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, (arguments, result.output)
        return result.stdout

    return call_command


@pytest.fixture(scope="session")
def one_voice(data, tmp_path_factory):
    """Different sentences of the speaker who has the most, and a bigram of them all."""
    folder, clips = tmp_path_factory.mktemp("voice"), read_manifest(data / "speech/train-commonvoice/manifest.tsv")
    [(speaker, _)] = Counter(clip.speaker for clip in clips if clip.speaker).most_common(1)
    clips = list({clip.text: clip for clip in clips if clip.speaker == speaker}.values())
    (folder / "text.txt").write_text("\n".join(clip.text for clip in clips))
    return clips, kikitori.train_lm(folder / "text.txt", folder / "lm", order=2).folder


@pytest.fixture(scope="session")
def grammar_kit(data, models, tmp_path_factory):
    """Julius's grammar kit, with its model in its place."""
    folder = shutil.copytree(data / "julius/grammar-kit", tmp_path_factory.mktemp("kit") / "kit", copy_function=_copy)
    folder.chmod(0o755)
    shutil.copytree(models, folder / "model/phone_m")
    return folder


def _copy(source, target):
    Path(target).write_bytes(Path(source).read_bytes())
