"""Reading a checkpoint's tokenizer, from tokenizer.json or from GPT-2's older pair of files."""

import re
from typing import Any

from kikitori.acoustic.whisper.architecture import read_json
from kikitori.acoustic.whisper.folder import ADDED_TOKENS, GENERATION_CONFIG, MERGES, TOKENIZER, VOCAB, CheckpointFolder
from kikitori.acoustic.whisper.vocabulary import END_OF_TEXT, SPECIAL_TOKEN, WhisperVocabulary, describe_tokens
from kikitori.errors import KikitoriError
from kikitori.nn.layers import PANEL_WIDTH
from kikitori.storage.cache import Arrays, pack_json
from kikitori.storage.files import open_input

# These are in the order of their tokens. Only large-v3 and its descendants have the last.
_LANGUAGES = """
en zh de es ru ko fr ja pt tr pl ca nl ar sv it id hi fi vi he uk el ms cs ro da hu ta no th ur hr bg lt la mi ml cy sk
te fa lv bn sr az sl kn et mk br eu is hy ne mn bs kk sq sw gl mr pa si km sn yo so af oc ka be tg sd gu am yi lo uz fo
ht ps tk nn mt sa lb my bo tl mg as tt haw ln ha ba jw su yue
""".split()
_LANGUAGE_COUNT_BY_VOCAB_SIZE = {51865: 99, 51866: 100}
_TASK_TOKENS = ("translate", "transcribe", "startoflm", "startofprev", "nospeech", "notimestamps")
_NO_TIMESTAMPS = "<|notimestamps|>"
_NEEDED_TOKENS = (END_OF_TEXT, "<|startoftranscript|>", "<|ja|>", "<|transcribe|>", _NO_TIMESTAMPS)
_TIMESTAMP = re.compile(r"<\|\d+\.\d+\|>")
_CURE = "Copy tokenizer.json from the model that this one was fine-tuned from."


def vocabulary_arrays(folder: CheckpointFolder) -> Arrays:
    """Return what `WhisperVocabulary` reads. It covers whole panels of tokens, up to the last that is no timestamp."""
    path = folder.tokenizer[0]
    try:
        tokenizer = read_json(path) if path.name == TOKENIZER else _assemble_tokenizer(folder)
        ids = tokenizer["model"]["vocab"] | {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
        size = 1 + max(token for name, token in ids.items() if not _TIMESTAMP.fullmatch(name))
        _check_fits(ids, size, folder)
        # A checkpoint saved during training may keep the padding and truncation of its batches.
        arrays = {"tokenizer": pack_json(tokenizer | {"padding": None, "truncation": None})}
        arrays |= describe_tokens(arrays, size + -size % PANEL_WIDTH)
        is_sound = WhisperVocabulary(arrays).encode("".join(_NEEDED_TOKENS)) == [ids[name] for name in _NEEDED_TOKENS]
    except KikitoriError:
        raise
    except Exception:  # the tokenizers library raises nothing narrower
        is_sound = False
    if not is_sound:
        raise KikitoriError("this tokenizer is damaged, or is not Whisper's byte-level BPE.", _CURE, path)
    return arrays


def _check_fits(ids: dict[str, int], size: int, folder: CheckpointFolder) -> None:
    path = folder.tokenizer[0]
    for name in _NEEDED_TOKENS:
        if name not in ids:
            raise KikitoriError(f"the tokenizer has no {name}, so it is not a multilingual Whisper's.", _CURE, path)
    generation_config = folder.path / GENERATION_CONFIG
    generation = read_json(generation_config) if generation_config in folder.files else {}
    # large-v3 added a language, which moved every later token by one.
    is_shifted = generation.get("no_timestamps_token_id") not in (None, ids[_NO_TIMESTAMPS])
    vocab_size = folder.architecture.vocab_size
    lacks_language = _LANGUAGE_COUNT_BY_VOCAB_SIZE.get(vocab_size) == len(_LANGUAGES) and "<|yue|>" not in ids
    if size > vocab_size or is_shifted or (lacks_language and size < vocab_size):
        raise KikitoriError("this tokenizer belongs to another model than the weights do.", _CURE, path)


def _assemble_tokenizer(folder: CheckpointFolder) -> dict[str, Any]:
    """Make the content of a tokenizer.json from vocab.json, merges.txt and any added_tokens.json."""
    vocab = read_json(folder.path / VOCAB)
    with open_input(folder.path / MERGES, decompress=False) as file:
        merges = [line for line in file.read().decode().splitlines() if line and not line.startswith("#version")]
    added_tokens = folder.path / ADDED_TOKENS
    added = read_json(added_tokens) if added_tokens in folder.tokenizer else _usual_special_tokens(vocab, folder)
    if END_OF_TEXT in vocab:
        added[END_OF_TEXT] = vocab[END_OF_TEXT]
    flags = dict.fromkeys(("single_word", "lstrip", "rstrip", "normalized"), False)
    byte_level = {"type": "ByteLevel", "add_prefix_space": False, "trim_offsets": True, "use_regex": True}
    return {
        "version": "1.0",
        "added_tokens": [
            {"id": added[name], "content": name, "special": bool(SPECIAL_TOKEN.fullmatch(name)), **flags}
            for name in sorted(added, key=added.__getitem__)
        ],
        "pre_tokenizer": byte_level,
        "decoder": byte_level,
        "model": {"type": "BPE", "vocab": vocab, "merges": merges},
    }


def _usual_special_tokens(vocab: dict[str, int], folder: CheckpointFolder) -> dict[str, int]:
    """Number the special tokens as OpenAI's models do, which the size of the vocabulary tells apart."""
    language_count = _LANGUAGE_COUNT_BY_VOCAB_SIZE.get(folder.architecture.vocab_size)
    if language_count is None:
        cause = "there is no added_tokens.json, and the vocabulary is not of a size that OpenAI published."
        raise KikitoriError(cause, "Save the tokenizer again, with its `save_pretrained`.", folder.path)
    names = ["endoftext", "startoftranscript", *_LANGUAGES[:language_count], *_TASK_TOKENS]
    return {f"<|{name}|>": token for token, name in enumerate(names, vocab.get(END_OF_TEXT, len(vocab)))}
