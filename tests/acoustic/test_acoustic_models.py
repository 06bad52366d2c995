import functools
import gzip
import hashlib
import http.server
import shutil
import subprocess
import threading
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from kikitori import KikitoriError, Recognizer
from kikitori.acoustic.hmm import download
from kikitori.acoustic.hmm.gaussian_model import read_hmm_set
from kikitori.acoustic.hmm.hmmdefs import parse_hmmdefs
from kikitori.acoustic.hmm.triphones import Triphones
from kikitori.acoustic.loading import load_acoustic_model
from kikitori.audio.io import read_audio
from kikitori.frontend.features import compute_features
from peers import julius_command
from support.model_files import with_analysis_header, write_hmmdefs

PTM, MONOPHONE = "hmmdefs_ptm_gid.binhmm", "hmmdefs_monof_mix16_gid.binhmm"
TINY = """~o <VecSize> 2 <MFCC>
~v "floor" <Variance> 2 1 1
~m "b1" <Mean> 2 0 0 ~v "floor"
~m "b2" <Mean> 2 1 1 <Variance> 2 2 2 <GConst> 5.06
~h "sil" <BeginHMM> <NumStates> 3 <State> 2 <NumMixes> 2 <TMix> b 0.5*2
<TransP> 3 0 1 0 0 0.5 0.5 0 0 0 <EndHMM>
"""


def test_ptm_scores_equal_those_of_julius_without_its_pruning(tmp_path, julius, ptm, demo_lm, clip):
    soundfile.write(tmp_path / "a.wav", read_audio(clip, rate=16000)[4000:20000], 16000, "PCM_16")
    command = [*julius_command(julius, demo_lm), *"-nostrip -gprune none -tmix 64 -outprobout scores".split()]
    subprocess.run(command, input=b"a.wav\n", cwd=tmp_path, capture_output=True, check=True, timeout=60)
    ours = ptm.score_features(compute_features(read_audio(tmp_path / "a.wav", rate=16000), ptm.features))
    theirs = np.fromfile(tmp_path / "scores", ">f4", offset=12).reshape(ours.shape)
    assert np.abs(np.sort(ours) - np.sort(theirs)).max() < 0.01


@pytest.mark.parametrize(("name", "tied"), [(PTM, True), (MONOPHONE, False)])
def test_text_and_binary_models_recognise_alike(tmp_path, models, demo_lm, clip, name, tied):
    write_hmmdefs(read_hmm_set(models / name), tmp_path / "hmmdefs", tied=tied)
    shutil.copy(models / "logicalTri", tmp_path)
    text, binary = (Recognizer(am=am, lm=demo_lm).transcribe(clip) for am in (tmp_path, models / name))
    assert text.text == binary.text
    assert "バス" in text.text
    assert text.score == pytest.approx(binary.score, abs=0.05)


def test_settings_come_from_the_header(tmp_path, models):
    content = with_analysis_header((models / MONOPHONE).read_bytes(), rate=8000, window=200, shift=80, channels=20)
    (tmp_path / "a.binhmm.gz").write_bytes(gzip.compress(content))
    settings = load_acoustic_model(tmp_path).features
    assert (settings.kind, settings.channels) == ("MFCC_E_N_D_Z", 20)
    assert (settings.sample_rate, settings.window, settings.shift) == (8000, 200, 80)
    assert (settings.remove_dc, settings.use_power, settings.preemphasis) == (True, False, pytest.approx(0.95))


def test_a_folder_gives_its_triphone_model(ptm):
    assert (ptm.files.definitions.name, ptm.files.hmm_list.name) == (PTM, "logicalTri")


def test_missing_triphones_back_off():
    triphones = Triphones({name: name for name in ["a-k+i", "k+o", "k-a+t", "k-a", "a+n", "a", "q-t+e", "sp"]})
    assert triphones.find("a:", "k", "i:") == "a-k+i"
    assert triphones.find("a", "k", "o") == "k+o"
    assert triphones.find("k", "a", "n") == "k-a"
    assert triphones.find("t", "a", "silE") == "a"
    assert triphones.find("a", "t", "o") == "q-t+e"


@pytest.mark.parametrize("kept", [0, 20, 5000, 300_000, -3])
def test_a_cut_off_binary_model(tmp_path, models, kept):
    (tmp_path / "a.binhmm").write_bytes((models / MONOPHONE).read_bytes()[:kept])
    with pytest.raises(KikitoriError, match=r"a\.binhmm.*(cut off|defines no HMM)"):
        load_acoustic_model(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TINY[:-30], "line 6: .*cut off"),
        (TINY.replace("<Mean> 2 1 1", "<Mean> 2 1 x"), 'line 4: "x" stands where a number should'),
        (TINY.replace('0 0 ~v "floor"', '0 0 ~v "other"'), "line 3: .*not defined"),
        (TINY.replace("<MFCC>", "<MFCC><FULLC>"), "line 1: .*not supported"),
        (TINY.replace("2 2 2", "2 2 0"), "variance"),
        (TINY.replace('"sil"', '"a"'), "no HMM for silence"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
    ],
)
def test_bad_text_models_are_explained(tmp_path, text, message):
    (tmp_path / "hmmdefs").write_text(text)
    with pytest.raises(KikitoriError, match=message):
        load_acoustic_model(tmp_path)


@given(
    st.lists(
        st.tuples(st.integers(0, len(TINY.split()) - 1), st.sampled_from(["", "0", "-1", *TINY.split()])), max_size=3
    )
)
def test_a_garbled_text_model_parses_or_is_refused(changes):
    tokens = TINY.split()
    for index, token in changes:
        tokens[index] = token
    with suppress(KikitoriError):
        assert parse_hmmdefs(" ".join(tokens)).hmms


def test_the_dictation_kits_pointer_is_explained(data):
    with pytest.raises(KikitoriError, match="Git LFS pointer"):
        load_acoustic_model(data / "julius/dictation-kit")


def test_published_hashes_are_those_of_the_models(models):
    for publication in download.PUBLISHED.values():
        for name, sha256 in publication.sha256_by_file.items():
            assert hashlib.sha256((models / name).read_bytes()).hexdigest() == sha256


def test_a_download_is_checked_and_kept(tmp_path, models, monkeypatch):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=models)
    hashes = download.PUBLISHED["julius-mono"].sha256_by_file
    monkeypatch.setenv("KIKITORI_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "*")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        publications = {"good": hashes, "changed": {MONOPHONE: "0" * 64}, "gone": {"nothing": ""}}
        for name, files in publications.items():
            monkeypatch.setitem(download.PUBLISHED, name, download.Publication(url, files))
        download.fetch_model("good")
        for name, message in (("changed", "SHA-256"), ("gone", "download failed")):
            with pytest.raises(KikitoriError, match=message):
                download.fetch_model(name)
        server.shutdown()
    assert not load_acoustic_model("good").has_context
    assert [path.name for path in (tmp_path / "models").iterdir()] == ["good"]
