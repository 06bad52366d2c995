"""Our 8-bit Whisper against floats, and against the transformers library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kikitori import _native
from kikitori.acoustic.whisper.decoder import WhisperDecoder
from kikitori.acoustic.whisper.download import WHISPERS, decoder_arrays, encoder_arrays
from kikitori.acoustic.whisper.encoder import LONGEST, WhisperEncoder
from kikitori.audio.io import read_audio
from kikitori.frontend.log_mel import log_mel
from kikitori.nn.layers import quantise, standardise

TINY = WHISPERS["whisper-tiny"]
LANES = st.sampled_from([4, 8, 16])  # the widest that the processor has stands in for any that it lacks


def linear(weights, biases, rows, lanes, *, norm=None, gelu=False, onto=None):
    arrays = {name.partition(".")[2]: array for name, array in quantise("", weights, biases, norm).items()}
    out = np.full((len(rows), len(weights)), np.nan, np.float32) if onto is None else onto.copy()
    _native.Linear(arrays, gelu).apply(rows, out, onto is not None, lanes)
    return out


def relative_error(ours, exact):
    return np.linalg.norm(ours - exact) / np.linalg.norm(exact)


@given(st.integers(1, 40), st.integers(1, 5), st.integers(1, 4), LANES, st.booleans(), st.booleans(), st.booleans())
def test_linear_layers_are_near_floats(count, blocks, panels, lanes, has_norm, gelu, accumulate):
    rng = np.random.default_rng([count, blocks, panels])
    rows, weights, onto = (
        rng.normal(size=shape).astype(np.float32)
        for shape in ((count, 64 * blocks), (32 * panels, 64 * blocks), (count, 32 * panels))
    )
    weights /= np.float32(8 * blocks**0.5)
    rows[:, 3] *= 30
    weights[:, 3] /= 3
    biases, norm = rng.normal(size=len(weights)), rng.normal(1, 0.2, (2, 64 * blocks)).astype(np.float32)
    exact = (standardise(rows) * norm[0] + norm[1] if has_norm else rows) @ weights.T + biases
    if gelu:
        exact = exact * (1 + np.tanh(0.7978846 * (exact + 0.044715 * exact**3))) / 2
    options = {"norm": norm if has_norm else None, "gelu": gelu, "onto": onto if accumulate else None}
    ours = linear(weights, biases, rows, lanes, **options)
    assert relative_error(ours - onto * accumulate, exact) < 0.1
    assert relative_error(ours, linear(weights, biases, rows, 4, **options)) < 0.005


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_no_sum_overflows_where_inputs_equal_weights(lanes):
    rng = np.random.default_rng(0)
    # After the rotation, a single channel is a block of equal sizes, which is the longest that a block can be.
    weights = np.concatenate([np.eye(64), -np.eye(64), rng.normal(size=(64, 64))]).astype(np.float32)
    ours = linear(weights, np.zeros(len(weights)), weights, lanes)
    assert np.diag(ours) == pytest.approx(np.square(weights).sum(axis=1), rel=0.03)


def test_many_rows_give_what_each_gives_alone():
    rng = np.random.default_rng(0)
    weights, rows = (rng.normal(size=(count, 3072)).astype(np.float32) for count in (32, 500))
    together = linear(weights, np.zeros(32), rows, 16)
    assert (together[[0, 251, 499]] == linear(weights, np.zeros(32), rows[[0, 251, 499]], 16)).all()


@given(st.integers(1, 20), st.integers(1, 70), st.integers(1, 3), LANES, st.booleans())
def test_attention_equals_floats(query_count, key_count, heads, lanes, has_bias):
    rng = np.random.default_rng([query_count, key_count])
    queries = rng.normal(size=(query_count, heads, 64)).astype(np.float32)
    both = rng.normal(size=(key_count, 2, heads, 64)).astype(np.float32)
    bias = rng.normal(0, 5 * has_bias, (query_count, key_count)).astype(np.float32)
    weights = np.exp(np.einsum("qhd,khd->hqk", queries, both[:, 0], dtype=float) + bias)
    exact = np.einsum("hqk,khd->qhd", weights / weights.sum(axis=2, keepdims=True), both[:, 1])
    out = np.empty((query_count, 64 * heads), np.float32)
    keys, values = np.hsplit(both.reshape(key_count, -1), 2)
    _native.attention(queries.reshape(out.shape), keys, values, bias if has_bias else None, out, lanes)
    assert out.ravel() == pytest.approx(exact.ravel(), abs=1e-3)


@pytest.fixture(scope="module")
def reference(module):
    transformers, name = module("transformers"), {"pretrained_model_name_or_path": "openai/whisper-tiny"}
    model = transformers.WhisperForConditionalGeneration.from_pretrained(**name).requires_grad_(False)
    return model, transformers.WhisperProcessor.from_pretrained(**name)


@pytest.fixture(scope="module")
def samples(clip):
    """As many as Whisper always takes, less our tail."""
    speech = read_audio(clip, rate=16000)
    return np.pad(speech, (0, round(LONGEST * 16000) - len(speech)))


def test_the_spectrogram_is_whispers_at_a_fixed_level(reference, samples):
    theirs = reference[1](samples, sampling_rate=16000).input_features[0].T
    for gain in (1, 1e-4):
        ours = log_mel(np.pad(samples, (0, 3200)) * gain)
        assert np.abs((ours - ours.max()) - (theirs - theirs.max())).max() < 1e-3


def test_the_encoder_and_the_decoder_agree_with_transformers(module, reference, samples):
    torch, (model, processor) = module("torch"), reference
    spectrogram = torch.tensor(log_mel(np.pad(samples, (0, 3200))).T[None])
    theirs = model.model.encoder(spectrogram, output_hidden_states=True)
    ours = WhisperEncoder(encoder_arrays(TINY), TINY.depth).features(samples, [2, 4])
    assert relative_error(ours[:, 0], standardise(theirs.hidden_states[2][0].numpy())) < 0.06

    texts = ["京都駅へ行くバスはどこから出ますか", "京都駅へ行くバスはどこ", "今日と液へ行くバスはどこから出ますか", ""]
    judged = WhisperDecoder(decoder_arrays(TINY), TINY.depth).log_probabilities(ours[:, 1], texts)
    processor.tokenizer.set_prefix_tokens(language="ja", task="transcribe", predict_timestamps=False)
    endings = processor.tokenizer.convert_tokens_to_ids(["<|endoftext|>", "ãĢĤ", "?", "!", "."])
    for text, own in zip(texts, judged, strict=True):
        tokens = torch.tensor(processor.tokenizer(text).input_ids[:-1])
        scores = model(encoder_outputs=theirs, decoder_input_ids=tokens[None]).logits[0, 3:, :50368].log_softmax(1)
        exact = scores[:-1].gather(1, tokens[4:, None]).sum() + scores[-1, endings].logsumexp(0)
        assert own == pytest.approx(float(exact) / np.log(10), rel=0.1, abs=0.3)
