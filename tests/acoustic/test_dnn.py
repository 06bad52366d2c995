"""Julius's DNN models, on a small network that is fitted here to the demo's synthetic speech."""

import shutil
import struct
import subprocess
from itertools import product

import numpy as np
import pytest
import soundfile

from kikitori import Aligner, KikitoriError, Recognizer, score
from kikitori.acoustic.hmm.triphones import read_hmm_list
from kikitori.acoustic.loading import load_acoustic_model
from kikitori.audio.io import read_audio
from kikitori.frontend.features import compute_features
from kikitori.frontend.settings import FeatureSettings
from kikitori.text.manifest import read_manifest
from kikitori.text.phones import SPEECH_PHONES

PHONES = ["sp", *SPEECH_PHONES]
CONTEXT = 5
HIDDEN = 256
TAGGED = [f"{phone}_{place}" for phone, place in product(PHONES, "BIES")]
CONF = f"""feature_type FBANK_D_A_Z
feature_options -htkconf model/dnn/config.lmfb -cvn -cmnload model/dnn/norm -cmnstatic
feature_len 48
context_len {CONTEXT}
input_nodes {48 * CONTEXT}
output_nodes {len(PHONES)}
hidden_nodes {HIDDEN}
hidden_layers 2
W1 model/dnn/W1.npy
W2 model/dnn/W2.npy
B1 model/dnn/B1.npy
B2 model/dnn/B2.npy
output_W model/dnn/W3.npy
output_B model/dnn/B3.npy
state_prior model/dnn/prior
# a comment
state_prior_factor 0.5
num_threads 1
"""
HTK = "SOURCERATE = 625\nTARGETRATE = 100000.0\nWINDOWSIZE = 250000.0\nPREEMCOEF = 0.97\nNUMCHANS = 16\n"


def labelled_frames(speech, models):
    """Return the features of all the speech, and each frame's phone by forced alignment."""
    aligner = Aligner(am=models)
    frames = []
    labels = []
    for utterance in read_manifest(speech):
        samples = read_audio(utterance.audio, rate=16000)
        frames.append(compute_features(samples, FeatureSettings("FBANK_D_A", 48)))
        labels.append(np.zeros(len(frames[-1]), int))
        for phone in aligner.align(samples, utterance.text, rate=16000).phones:
            phone_id = PHONES.index(phone.name) if phone.name in PHONES else 0
            labels[-1][round(100 * phone.start) - 1 : round(100 * phone.end) - 1] = phone_id
    return np.concatenate(frames), np.concatenate(labels)


def hmm_definitions():
    """Yield an hmmdefs whose states are not in the order of their ids. Each phone is its one state three times."""
    gaussian = f"<MEAN> 48\n{'0 ' * 48}\n<VARIANCE> 48\n{'1 ' * 48}\n"
    yield "~o <STREAMINFO> 1 48 <VECSIZE> 48<NULLD><USER><DIAGC>\n"
    yield '~t "t"\n<TRANSP> 5\n0 1 0 0 0\n0 .5 .5 0 0\n0 0 .5 .5 0\n0 0 0 .5 .5\n0 0 0 0 0\n'
    yield from (f'~s "{phone}"\n<SID> {PHONES.index(phone)}\n{gaussian}' for phone in sorted(PHONES))
    for name in TAGGED:
        states = "".join(f'<STATE> {n}\n~s "{name[:-2]}"\n' for n in (2, 3, 4))
        yield f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> 5\n{states}~t "t"\n<ENDHMM>\n'


@pytest.fixture(scope="module")
def kit(tmp_path_factory, speech, models):
    """A folder laid out as the dictation kit is, with random hidden layers and a last one fitted by least squares."""
    rng = np.random.default_rng(0)
    folder = tmp_path_factory.mktemp("kit")
    dnn = folder / "model/dnn"
    dnn.mkdir(parents=True)
    frames, labels = labelled_frames(speech, models)
    vectors = {"MEAN": frames.mean(axis=0), "VARIANCE": frames.var(axis=0)}
    norm = "".join(
        f"<{name}> 48\n" + "".join(f" {value:.8e}\n" for value in vector) for name, vector in vectors.items()
    )
    (dnn / "norm").write_text(f"<CEPSNORM> <>\n{norm}")
    frames = (frames - vectors["MEAN"]) / np.sqrt(vectors["VARIANCE"])
    rows = np.hstack([np.roll(frames, CONTEXT // 2 - lag, axis=0) for lag in range(CONTEXT)])
    for number in (1, 2, 3):
        weights = rng.normal(0, number**2 / np.sqrt(rows.shape[1]), (HIDDEN, rows.shape[1]))
        if number == 3:
            means = np.array([rows[labels == n].mean(axis=0) if n in labels else rows[0] for n in range(len(PHONES))])
            weights = np.linalg.solve(np.cov((rows - means[labels]).T) + 3e-3 * np.eye(HIDDEN), means.T).T
        biases = -weights @ rows.mean(axis=0) if number < 3 else -(weights * means).sum(axis=1) / 2
        # The kit's headers give the shape the other way round.
        np.save(dnn / f"W{number}.npy", weights.astype("f4", "C").T if number > 1 else weights.astype("f4"))
        np.save(dnn / f"B{number}.npy", biases.astype("f4")[:, None])
        rows = 1 / (1 + np.exp(-(rows @ weights.T + biases)))
    (dnn / "prior").write_text("".join(f"{n} {rng.uniform(0.02, 0.03):.6e}\n" for n in range(len(PHONES))))
    (dnn / "config.lmfb").write_text(HTK)
    (dnn / "hmmdefs.SID").write_text("".join(hmm_definitions()))
    (folder / "julius.dnnconf").write_text(CONF)
    return folder


@pytest.mark.parametrize("normalising", ["-cvn -cmnload model/dnn/norm -cmnstatic", "-cvn", "-zmeanframe"])
def test_scores_equal_those_of_julius(tmp_path, kit, julius, clip, normalising):
    shutil.copytree(kit, tmp_path, dirs_exist_ok=True)
    (tmp_path / "julius.dnnconf").write_text(CONF.replace("-cvn -cmnload model/dnn/norm -cmnstatic", normalising))
    samples = read_audio(clip, rate=16000)[:20000] + np.random.default_rng(0).normal(0, 1e-3, 20000)
    soundfile.write(tmp_path / "a.wav", samples, 16000, "PCM_16")
    (tmp_path / "words").write_text("a a_S\nsilB sp_S\n")
    command = "-h model/dnn/hmmdefs.SID -dnnconf julius.dnnconf -w words -wsil sp_S sp_S NULL -input file -nostrip"
    command = [julius, *command.split(), "-outprobout", "scores"]
    subprocess.run(command, input=b"a.wav\n", cwd=tmp_path, capture_output=True, check=True, timeout=60)

    theirs = np.fromfile(tmp_path / "scores", ">f4", offset=12).reshape(-1, len(PHONES))
    ours = np.concatenate(list(load_acoustic_model(tmp_path).score(read_audio(tmp_path / "a.wav", rate=16000)).chunks))
    assert ours.shape == theirs.shape
    assert np.ptp(theirs) > 10
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.usefixtures("julius")
@pytest.mark.parametrize("decoder", ["native", "julius"])
def test_plain_dictionaries_get_position_tags(tmp_path, kit, speech, demo_lm, clip, decoder):
    utterances = read_manifest(speech)[:4]
    with Recognizer(am=kit, lm=demo_lm, decoder=decoder, lm_weight=5) as recognizer:
        hypothesis = "".join(recognizer.transcribe(utterance.audio).text for utterance in utterances)
    assert score("".join(utterance.text for utterance in utterances), hypothesis).cer < 0.15
    (tmp_path / "a.jsgf").write_text("grammar a;\npublic <s> = (四条 | 京都駅) へ行くバスはどこから出ますか;\n")
    with Recognizer(am=kit, lm=tmp_path / "a.jsgf", decoder=decoder, strictness=0) as recognizer:
        assert "京都駅" in recognizer.transcribe(clip).text


def test_alignment_names_plain_phones_at_their_true_times(kit, models, clip):
    ours, theirs = (Aligner(am=am).align(clip, "京都駅へ行くバスはどこから出ますか").phones for am in (kit, models))
    assert [phone.name for phone in ours[:3]] == [phone.name for phone in theirs[:3]]
    starts = np.array([phone.start for phone in theirs])
    assert np.median([np.abs(starts - phone.start).min() for phone in ours]) < 0.011


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("julius.dnnconf", b"context_len 5", b"context_len 7", "line 5: input_nodes"),
        ("julius.dnnconf", b"hidden_layers 2", b"hidden_layers 3", "W3 is missing"),
        ("julius.dnnconf", b"hidden_nodes 256", b"hidden_nodes 99", "W1.npy.*99 by 240"),
        ("julius.dnnconf", b"-cvn", b"-vtln", "line 2: -vtln"),
        ("julius.dnnconf", b"output_nodes ", b"output_nodes 1", "outputs"),
        ("model/dnn/prior", b"\n3 ", b"\n3 -", "prior, line 4"),
        ("model/dnn/norm", b"<VARIANCE> 48\n ", b"<VARIANCE> 48\n -", "VARIANCE"),
        ("model/dnn/W2.npy", b"'<f4'", b"'|O' ", "W2.npy"),
    ],
)
def test_a_damaged_network_is_explained(tmp_path, kit, name, old, new, message):
    shutil.copytree(kit, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((kit / name).read_bytes().replace(old, new))
    with pytest.raises(KikitoriError, match=message):
        load_acoustic_model(tmp_path)


def test_a_binary_hmm_list_gives_its_names(tmp_path):
    def leaf(is_pseudo, *names):
        return bytes([is_pseudo]) + b"".join(struct.pack("<I", len(name) + 1) + name + b"\0" for name in names)

    leaves = leaf(0, b"a-k+i", b"k") + leaf(1, b"k+i", b"k+i")
    content = struct.pack("<6i", 0, 3, 2, 0, 0, 0) + bytes(24) + leaves
    (tmp_path / "list.bin").write_bytes(content)
    assert read_hmm_list(tmp_path / "list.bin", {"k"}) == {"a-k+i": "k"}
    (tmp_path / "list.bin").write_bytes(content[:-12])
    with pytest.raises(KikitoriError, match="damaged"):
        read_hmm_list(tmp_path / "list.bin", {"k"})
