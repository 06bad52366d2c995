"""Small random Whisper checkpoints, and the scores of transformers to compare ours with."""

import json

import numpy as np

from kikitori.acoustic.whisper import download

TINY = download.WHISPERS["whisper-tiny"]
SMALL_CONFIG = {
    "d_model": 64,
    "encoder_layers": 2,
    "decoder_layers": 2,
    "encoder_attention_heads": 1,
    "decoder_attention_heads": 1,
    "encoder_ffn_dim": 128,
    "decoder_ffn_dim": 128,
    "vocab_size": 51865,
}


def relative_error(ours, exact):
    return np.linalg.norm(ours - exact) / np.linalg.norm(exact)


def random_whisper(**changes):
    """Return a model whose biases, norms and attention all matter, as they do not after transformers' own start."""
    import torch
    import transformers

    torch.manual_seed(0)
    model = transformers.WhisperForConditionalGeneration(transformers.WhisperConfig(**SMALL_CONFIG | changes))
    for name, parameter in model.requires_grad_(False).named_parameters():
        is_gain = name.endswith("norm.weight")
        parameter.normal_(float(is_gain), 0.25 if "embed_tokens" in name or "proj_out" in name else 0.1)
    return model.eval()


def tokenizer_json(*, is_v3=False):
    """Return the published tokenizer. That of large-v3 has one more language, which moves the later tokens."""
    tokenizer = json.loads(download._fetch(TINY, "tokenizer.json", download._TOKENIZER_SHA256).read_bytes())
    if is_v3:
        added = tokenizer["added_tokens"]
        place = [token["content"] for token in added].index("<|translate|>")
        added.insert(place, added[place] | {"content": "<|yue|>"})
        for token in added[place + 1 :]:
            token["id"] += 1
        tokenizer["post_processor"] = None
    return tokenizer


def write_tokenizer(folder, tokenizer, names=("tokenizer.json",)):
    merges = (merge if isinstance(merge, str) else " ".join(merge) for merge in tokenizer["model"]["merges"])
    contents = {
        "tokenizer.json": lambda: json.dumps(tokenizer),
        "vocab.json": lambda: json.dumps(tokenizer["model"]["vocab"]),
        "merges.txt": lambda: "\n".join(["#version: 0.2", *merges, ""]),
        "added_tokens.json": lambda: json.dumps({token["content"]: token["id"] for token in tokenizer["added_tokens"]}),
    }
    for name in names:
        (folder / name).write_text(contents[name](), "utf-8")


def masked_scores(model, encoded, tokens, vocabulary):
    """Return transformers' log10 scores after each token, given that no punctuation or special token comes next."""
    import torch

    logits = model(encoder_outputs=(encoded,), decoder_input_ids=torch.tensor([tokens])).logits[0]
    logits[:, vocabulary.not_japanese.tolist()] = -torch.inf
    logits[:, vocabulary.not_japanese.max() :] = -torch.inf  # the timestamps
    return logits.log_softmax(1).numpy() / np.log(10)


def exact_token_scores(model, encoded, prompt, tokens, vocabulary):
    """Return what `PrefixTree.token_scores` should."""
    scores = masked_scores(model, encoded, [*prompt, *tokens], vocabulary)[len(prompt) - 1 :]
    return scores[np.arange(len(scores)), [*tokens, vocabulary.end_of_text]]
