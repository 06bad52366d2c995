"""Any Whisper checkpoint as the rescorer: small random ones against transformers, and those of the wrong kind."""

import hashlib
import http.server
import json
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from kikitori import KikitoriError, Recognizer
from kikitori.acoustic.whisper import model as whisper_model
from kikitori.acoustic.whisper import tokenizer_files
from kikitori.acoustic.whisper.checkpoint import Checkpoint
from kikitori.acoustic.whisper.decoder import JAPANESE, PrefixTree
from kikitori.acoustic.whisper.folder import CheckpointFolder
from kikitori.acoustic.whisper.model import load_whisper
from kikitori.audio.io import read_audio
from support.checkpoints import exact_token_scores, random_whisper, relative_error, tokenizer_json, write_tokenizer

PAIR = ("vocab.json", "merges.txt")
V3 = {"num_mel_bins": 128, "vocab_size": 51866}
LFS_POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 151061672\n"
FC1 = "model.decoder.layers.1.fc1.weight"


@pytest.fixture(scope="module")
def sound(module, tmp_path_factory):
    """The folder of a checkpoint with nothing wrong."""
    module("transformers")
    folder = tmp_path_factory.mktemp("sound")
    random_whisper().save_pretrained(folder)
    write_tokenizer(folder, tokenizer_json())
    return folder


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "checkpoint")


@pytest.mark.parametrize(
    ("config", "dtype", "shard_size", "tokenizer_names"),
    [
        pytest.param({}, "float32", "1GB", (*PAIR, "added_tokens.json"), id="float32, added tokens"),
        pytest.param(V3 | {"decoder_layers": 1}, "float16", "1GB", ("tokenizer.json",), id="like turbo"),
        pytest.param(V3 | {"tie_word_embeddings": False}, "bfloat16", "200KB", PAIR, id="bfloat16, sharded, untied"),
    ],
)
def test_a_checkpoint_agrees_with_transformers(module, clip, tmp_path, config, dtype, shard_size, tokenizer_names):
    torch, transformers = module("torch"), module("transformers")
    reference = random_whisper(**config).to(getattr(torch, dtype))
    reference.save_pretrained(tmp_path, max_shard_size=shard_size)
    assert (tmp_path / "model.safetensors.index.json").exists() == (shard_size != "1GB")
    is_v3 = "vocab_size" in config
    write_tokenizer(tmp_path, tokenizer_json(is_v3=is_v3), tokenizer_names)
    reference.float()
    checkpoint = Checkpoint(*CheckpointFolder.from_path(tmp_path).weights)
    for name, parameter in reference.named_parameters():
        assert np.array_equal(checkpoint.tensor(name.removeprefix("model.")), parameter.numpy())
    samples = read_audio(clip, rate=16000)
    extractor = transformers.WhisperFeatureExtractor(feature_size=reference.config.num_mel_bins)
    features = extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
    theirs = reference.model.encoder(features).last_hidden_state

    whisper = load_whisper(tmp_path)
    encoded = whisper.encode(samples)
    norm = reference.model.encoder.layer_norm
    assert relative_error(encoded.rows * norm.weight.numpy() + norm.bias.numpy(), theirs[0].numpy()) < 0.08

    vocabulary = whisper.decoder.vocabulary
    prompt = [50258, 50266, 50359 + is_v3, 50363 + is_v3]
    assert whisper.decoder.prompt(JAPANESE) == prompt
    assert len(vocabulary.languages) == 99 + is_v3
    tokens = vocabulary.encode("京都駅へ行くバスはWi-Fiがありますか")
    assert tokens == load_whisper("whisper-tiny").decoder.vocabulary.encode("京都駅へ行くバスはWi-Fiがありますか")
    tree = PrefixTree(whisper.decoder, encoded)
    tree.extend([tokens])
    exact = exact_token_scores(reference, theirs, prompt, tokens, vocabulary)
    assert np.abs(tree.token_scores(tokens) - exact).max() < 0.2 < exact.std() / 3


def test_the_languages_are_in_the_published_order():
    published = [token["content"] for token in tokenizer_json(is_v3=True)["added_tokens"][2:102]]
    assert [f"<|{code}|>" for code in tokenizer_files._LANGUAGES] == published


def change_config(**changes):
    def spoil(folder):
        path = folder / "config.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))

    return spoil


def change_tensor(change):
    def spoil(folder):
        tensors = load_file(folder / "model.safetensors")
        changed = change(tensors.pop(FC1))
        save_file(tensors if changed is None else tensors | {FC1: changed}, folder / "model.safetensors")

    return spoil


def replace_files(removed, added=None):
    def spoil(folder):
        for path in list(folder.glob(removed)):
            path.unlink()
        for name, text in (added or {}).items():
            (folder / name).write_text(text)

    return spoil


def cut_off(name):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:-100])


def index_of(shard):
    return {"model.safetensors.index.json": json.dumps({"weight_map": {FC1: shard}})}


def test_a_checkpoint_is_converted_once_and_again_when_it_changes(folder, monkeypatch):
    conversions = []
    convert = whisper_model._convert
    monkeypatch.setattr(whisper_model, "_convert", lambda found: conversions.append(found) or convert(found))
    load_whisper(folder)
    assert load_whisper(str(folder)).encode(np.zeros(31 * 16000, np.float32)) is None
    assert len(conversions) == 1
    change_tensor(np.negative)(folder)
    load_whisper(folder)
    assert len(conversions) == 2


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (change_config(model_type="wav2vec2"), '"wav2vec2", not Whisper'),
        (change_config(vocab_size=51864), "English-only"),
        (change_config(encoder_attention_heads=2), "heads have 32 channels"),
        (change_config(decoder_ffn_dim=100), "multiples of 64"),
        (change_config(max_source_positions=750), "750 frames"),
        (change_config(activation_function="relu"), "GELU"),
        (change_config(d_model="64"), "d_model is missing"),
        (change_config(num_mel_bins=128), "conv1.weight has the shape"),
        (change_config(tie_word_embeddings=False), "lack proj_out"),
        (replace_files("*"), "no config.json"),
        (replace_files("*", {"config.json": '{"suppress_ids": []}', "model.bin": ""}), "CTranslate2"),
        (replace_files("*", {"ggml-small.bin": "lmgg"}), "whisper.cpp"),
        (replace_files("*", {"config.json": '{"model_type": "whisper", "n_audio_state": 384}'}), "MLX"),
        (replace_files("*", {"adapter_config.json": "{}"}), "adapter"),
        (replace_files("*", {"small.pt": ""}), "pickle"),
        (replace_files("model.*", {"pytorch_model.bin": ""}), "pickle"),
        (replace_files("model.*", {"training_args.bin": ""}), "no model.safetensors"),
        (replace_files("model.*", {"model.safetensors": LFS_POINTER}), "Git LFS"),
        (replace_files("model.*", index_of("model-2-of-2.safetensors")), "model-2-of-2.safetensors is missing"),
        (replace_files("model.*", index_of("../model.safetensors")), "its own folder"),
        (replace_files("tokenizer.json"), "no tokenizer"),
        (replace_files("tokenizer.json", {"tokenizer.json": LFS_POINTER}), "Git LFS"),
        (replace_files("tokenizer.json", {"tokenizer.json": '{"model": 1}'}), "tokenizer is damaged"),
        (replace_files("gen*", {"generation_config.json": '{"no_timestamps_token_id": 50364}'}), "another model"),
        (cut_off("config.json"), "cut off"),
        (cut_off("model.safetensors"), "cut off"),
        (change_tensor(lambda weights: None), "lack decoder.layers.1.fc1.weight"),
        (change_tensor(lambda weights: weights * np.nan), "NaN"),
        (change_tensor(lambda weights: weights.astype(np.int8)), "already quantised"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_checkpoint_of_the_wrong_kind_is_explained(folder, spoil, cause):
    spoil(folder)
    with pytest.raises(KikitoriError) as caught:
        load_whisper(folder)
    assert cause in caught.value.cause
    assert caught.value.cure and caught.value.path


def test_a_file_or_an_unknown_name_is_explained(folder):
    (folder / "small.bin").write_bytes(b"lmgg")
    (folder / "small.pt").write_bytes(b"PK\x03\x04")
    causes = {"small.bin": "whisper.cpp", "small.pt": "pickle", "model.safetensors": "not a folder", "x": "no such"}
    for name, cause in causes.items():
        with pytest.raises(KikitoriError, match=cause):
            load_whisper(folder / name)
    with pytest.raises(KikitoriError, match="whisper-small"):
        load_whisper("small")


@pytest.fixture
def hub(folder, tmp_path):
    """A hub of our own on the loopback interface, whose only repository is `folder`, as someone/whisper."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            requests.append(self.path)
            path = folder / self.path.rpartition("/")[2]
            is_known = self.path.startswith("/someone/whisper/resolve/")
            body = path.read_bytes() if is_known and path.is_file() else b""
            self.send_response(200 if body else 404)
            if not body:
                self.send_header("X-Error-Code", "EntryNotFound" if is_known else "RepoNotFound")
            self.send_header("X-Repo-Commit", "a" * 40)
            self.send_header("ETag", hashlib.sha256(body).hexdigest())
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        env = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "HF_HOME": str(tmp_path / "hf"),
            "no_proxy": "127.0.0.1",
        }
        yield SimpleNamespace(env=env, requests=requests)
        server.shutdown()


def test_a_repository_is_downloaded_once(run, hub, folder, demo_lm, clip):
    def transcribe(repository, status=0):
        options = "--am", "gmm", "--lm", demo_lm, "--rescorer", repository
        return run("transcribe", clip, *options, status=status, env=hub.env)

    assert "no such repository" in transcribe("someone/else", status=1).stderr
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    assert "pickle" in transcribe("someone/whisper", status=1).stderr

    shutil.rmtree(hub.env["HF_HUB_CACHE"])
    (folder / "pytorch_model.bin").rename(folder / "shard.safetensors")
    replace_files("model.*", index_of("shard.safetensors"))(folder)
    text = transcribe("someone/whisper").stdout
    hub.requests.clear()
    assert transcribe("someone/whisper").stdout == text != ""
    assert not hub.requests


def test_with_an_hmm_it_rescores_and_does_not_write(sound, demo_lm, clip):
    [best] = Recognizer(am="gmm", lm=demo_lm, rescorer=sound).nbest(clip, 1)
    first_pass = Recognizer(am="gmm", lm=demo_lm, rescorer="none").nbest(clip, 8)
    assert len(first_pass) > 1 and not first_pass[0].named_scores
    assert set(best.named_scores) == {"whisper"}
    assert best.text in [hypothesis.text for hypothesis in first_pass]


def test_an_experiment_decodes_again_when_its_checkpoint_changes(call, folder, demo_lm, clip, tmp_path):
    (tmp_path / "test.tsv").write_text(f"id\taudio\ttext\none\t{clip}\t京都駅へ行くバスはどこから出ますか\n")
    tables = f'[corpora]\ntest = "test.tsv"\n[acoustic]\nmodel = "gmm"\n[lm]\nfolder = "{demo_lm}"\n'
    (tmp_path / "config.toml").write_text(f'{tables}[decoder]\nrescorer = ["none", "{folder.name}"]\n')

    def count_decodes():
        call("run", tmp_path / "config.toml", "--cache", tmp_path / "stages", "-o", tmp_path / "out", "--jobs", 1)
        return len(list((tmp_path / "stages/decode").iterdir()))

    assert count_decodes() == 2
    change_tensor(np.negative)(folder)
    assert count_decodes() == 3
