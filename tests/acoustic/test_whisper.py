"""Our 8-bit Whisper against the transformers library."""

import numpy as np
import pytest

from kikitori.acoustic.whisper.decoder import WhisperDecoder
from kikitori.acoustic.whisper.download import WHISPERS, decoder_arrays, encoder_arrays
from kikitori.acoustic.whisper.encoder import MAX_DURATION, WhisperEncoder
from kikitori.audio.io import read_audio
from kikitori.frontend.log_mel import log_mel
from kikitori.nn.layers import standardise

TINY = WHISPERS["whisper-tiny"]


def relative_error(ours, exact):
    return np.linalg.norm(ours - exact) / np.linalg.norm(exact)


@pytest.fixture(scope="module")
def reference(module):
    transformers = module("transformers")
    model = transformers.WhisperForConditionalGeneration.from_pretrained("openai/whisper-tiny").requires_grad_(False)
    return model, transformers.WhisperProcessor.from_pretrained("openai/whisper-tiny")


@pytest.fixture(scope="module")
def samples(clip):
    """The clip, padded to Whisper's 30 seconds less the silence that our encoder adds."""
    speech = read_audio(clip, rate=16000)
    return np.pad(speech, (0, round(MAX_DURATION * 16000) - len(speech)))


def test_the_spectrogram_is_whispers_at_a_fixed_level(reference, samples):
    _, processor = reference
    theirs = processor(samples, sampling_rate=16000).input_features[0].T
    for gain in (1, 1e-4):
        ours = log_mel(np.pad(samples, (0, 3200)) * gain)
        assert np.abs((ours - ours.max()) - (theirs - theirs.max())).max() < 1e-3


def test_the_encoder_and_the_decoder_agree_with_transformers(module, reference, samples):
    torch = module("torch")
    model, processor = reference
    spectrogram = torch.tensor(log_mel(np.pad(samples, (0, 3200))).T[None])
    theirs = model.model.encoder(spectrogram, output_hidden_states=True)
    ours = WhisperEncoder(encoder_arrays(TINY), TINY.depth).features(samples, [2, 4])
    assert relative_error(ours[:, 0], standardise(theirs.hidden_states[2][0].numpy())) < 0.06

    texts = ["京都駅へ行くバスはどこから出ますか", "京都駅へ行くバスはどこ", "今日と液へ行くバスはどこから出ますか", ""]
    our_scores = WhisperDecoder(decoder_arrays(TINY), TINY.depth).log_probabilities(ours[:, 1], texts)
    processor.tokenizer.set_prefix_tokens(language="ja", task="transcribe", predict_timestamps=False)
    endings = processor.tokenizer.convert_tokens_to_ids(["<|endoftext|>", "ãĢĤ", "?", "!", "."])
    for text, our_score in zip(texts, our_scores, strict=True):
        tokens = torch.tensor(processor.tokenizer(text).input_ids[:-1])
        scores = model(encoder_outputs=theirs, decoder_input_ids=tokens[None]).logits[0, 3:, :50368].log_softmax(1)
        exact = scores[:-1].gather(1, tokens[4:, None]).sum() + scores[-1, endings].logsumexp(0)
        assert our_score == pytest.approx(float(exact) / np.log(10), rel=0.1, abs=0.3)
