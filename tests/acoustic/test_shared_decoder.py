"""The decoder that shares the acoustic model's encoder, and a machine that lacks it and cannot reach the hub."""

import socketserver
import threading
from dataclasses import replace

import pytest

from kikitori import Recognizer
from kikitori.acoustic.whisper.download import encoder_arrays
from kikitori.acoustic.whisper.encoder import WhisperEncoder
from kikitori.acoustic.whisper.head import Head
from kikitori.audio.io import read_audio
from kikitori.storage.bundled import BUNDLED_FOLDER
from kikitori.storage.cache import cache_folder
from kikitori.vad.download import fetch_weights


@pytest.fixture(scope="module")
def am(tmp_path_factory, clip):
    """The folder of a head with stored padding, beside which the default preset wants Whisper's decoder."""
    head = Head.load(BUNDLED_FOLDER / "whisper-base")
    if head.padding is None:
        encoder = WhisperEncoder(encoder_arrays(head.spec), head.spec.depth)
        head = replace(head, padding=encoder.measure_padding([read_audio(clip, rate=16000)]))
    folder = tmp_path_factory.mktemp("head")
    head.save(folder, {})
    Recognizer(am=folder, rescorer="none").close()  # which fills the cache
    return folder


@pytest.fixture
def offline(am, tmp_path):
    """The environment, and a list of the connections to a hub on the loopback interface that hangs up at once."""
    (tmp_path / "cache").mkdir()
    fetch_weights()
    for pattern in ("whisper-base-encoder", "silero-vad", "ngram-*", "lexicon-*"):
        for path in cache_folder().glob(pattern):
            (tmp_path / "cache" / path.name).symlink_to(path)
    connections = []
    with socketserver.TCPServer(("127.0.0.1", 0), lambda _, address, __: connections.append(address)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        env = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_address[1]}",
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "HF_HOME": str(tmp_path / "hf"),
            "KIKITORI_CACHE": str(tmp_path / "cache"),
            "no_proxy": "127.0.0.1",
        }
        yield env, connections
        server.shutdown()


def test_the_default_transcribes_and_says_what_a_download_would_add(run, am, clip, offline):
    env, connections = offline
    result = run("transcribe", clip, "--am", am, env=env)
    assert "バス" in result.stdout
    [line] = result.stderr.splitlines()
    assert "290 MB" in line and "fewer errors" in line and "kikitori am get" in line
    assert len(connections) == 1

    quiet = run("transcribe", clip, "--am", am, "--rescorer", "none", env=env)
    assert (quiet.stdout, quiet.stderr, len(connections)) == (result.stdout, "", 1)


def test_the_models_own_whisper_by_name_runs_no_second_encoder(am, clip, monkeypatch):
    monkeypatch.setattr(WhisperEncoder, "encode", lambda *_: pytest.fail("a second encoder ran"))
    named = Recognizer(am=am, preset="accurate", rescorer="whisper-base").transcribe(clip)
    assert "whisper" in named.named_scores
    assert named == Recognizer(am=am, preset="accurate").transcribe(clip)
