"""A quantised format that holds a large n-gram in about two bytes an entry. The bundled model is shipped in it.

Every n-gram's suffix is in the model too, so each order above the unigrams is coded against the one below, in four
streams of small integers:

- `sizes`: how many n-grams each context has.
- `gaps`: which of the n-grams after its context's suffix each one extends, as the number skipped since the last.
- `steps`: each log probability's difference from that of its suffix, quantised.
- `odds`: each context's log odds against backing off, quantised, so that the unpacked model still sums to 1.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kikitori.lm.ngram.model import NgramIndex, NgramModel
from kikitori.storage.archives import open_archive
from kikitori.storage.cache import Arrays, pack_json, unpack_json
from kikitori.storage.files import atomic_file
from kikitori.types import Floats, Ints

_STEP = 1 / 10  # in log10
_UNIGRAM_STEP = 1 / 200  # finer, since all other orders build on the unigrams
_ESCAPE_BYTE = 255  # the value is in the stream's array of large ones
_MIN_LEFTOVER_MASS = 1e-6


def write_packed(model: NgramModel, path: Path) -> None:
    """Quantise and write a model. It must list the suffix of each n-gram, as those that we train do."""
    arrays = {"vocabulary": pack_json(list(model.vocabulary))}
    for name, stream in _encode_streams(model).items():
        arrays[name] = np.minimum(stream, _ESCAPE_BYTE).astype(np.uint8)
        large_values = stream[stream >= _ESCAPE_BYTE].astype("<u4")
        arrays[f"{name}.large"] = large_values.view("u1").reshape(-1, 4).T.copy()
    with atomic_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # without a date, so that the same model gives the same bytes
            member.compress_type = zipfile.ZIP_LZMA
            with archive.open(member, "w") as target:
                np.save(target, array)


def read_packed(path: Path) -> NgramModel:
    """Read a model that `write_packed` wrote."""
    with open_archive(path, "the packed n-grams are damaged.", "Install kikitori again.") as arrays:
        return _unpack(arrays)


def _encode_streams(model: NgramModel) -> Mapping[str, np.ndarray]:
    index = model.index
    streams = {"1.steps": np.rint(model.log_probabilities[0] / -_UNIGRAM_STEP)}
    # Each level is coded against the one below as the reader will see it, so that rounding errors do not add up.
    lower = _decode_unigrams(streams["1.steps"])
    lower_starts = np.zeros(1, np.int64)
    for level in range(1, index.order):
        contexts = index.contexts(level)
        suffixes = index.suffixes[level]
        sizes = np.bincount(contexts, minlength=len(lower))
        starts = np.cumsum(sizes) - sizes
        is_context = sizes > 0

        gaps = np.diff(suffixes, prepend=0) - 1
        first_children = starts[is_context]
        gaps[first_children] = suffixes[first_children] - lower_starts[index.suffixes[level - 1][is_context]]

        steps = np.rint((model.log_probabilities[level] - lower[suffixes]) / _STEP).astype(np.int64)
        steps[sizes[contexts] == 1] = 0  # the odds alone give the probability of an only child
        listed_mass = index.sum_by_context(level, 10 ** model.log_probabilities[level])[is_context]
        log_odds = np.log10(listed_mass / np.maximum(1 - listed_mass, _MIN_LEFTOVER_MASS))
        odds = np.rint(log_odds / _STEP).astype(np.int64)

        level_streams = {"sizes": sizes, "gaps": gaps, "steps": _zigzag_encode(steps), "odds": _zigzag_encode(odds)}
        streams |= {f"{level + 1}.{name}": stream for name, stream in level_streams.items()}
        lower = _decode_level(lower[suffixes], steps, odds, sizes)
        lower_starts = starts
    return streams


def _unpack(arrays: Arrays) -> NgramModel:
    def read_stream(name: str) -> Ints:
        values = arrays[name].astype(np.int32)
        values[values == _ESCAPE_BYTE] = arrays[f"{name}.large"].T.ravel().view("<u4")
        return values

    vocabulary = unpack_json(arrays["vocabulary"])
    size = len(vocabulary)
    keys: list[Ints] = [np.arange(size)]
    log_probabilities = [_decode_unigrams(read_stream("1.steps"))]
    log_backoffs: list[Floats] = []
    suffixes = np.zeros(size, np.int32)
    lower_starts = np.zeros(1, np.int32)
    order = 2
    while f"{order}.sizes" in arrays:
        sizes = read_stream(f"{order}.sizes")
        odds = _zigzag_decode(read_stream(f"{order}.odds"))
        starts = np.cumsum(sizes, dtype=np.int32) - sizes

        offsets = np.cumsum(np.append(0, read_stream(f"{order}.gaps") + 1))
        suffixes = (offsets[1:] + np.repeat(lower_starts[suffixes] - offsets[starts] - 1, sizes)).astype(np.int32)
        del offsets  # to lower the peak of memory
        keys.append(np.repeat(np.arange(len(sizes)) * size, sizes) + keys[-1][suffixes] % size)

        lower = log_probabilities[-1][suffixes]
        log_probabilities.append(_decode_level(lower, _zigzag_decode(read_stream(f"{order}.steps")), odds, sizes))
        log_backoffs.append(_decode_backoffs(lower, odds, sizes, starts))
        lower_starts = starts
        order += 1
    return NgramModel(vocabulary, NgramIndex(keys), log_probabilities, log_backoffs)


def _decode_unigrams(steps: Floats | Ints) -> Floats:
    """Return the unigrams' log10 probabilities, normalised again after rounding."""
    rounded = steps * -_UNIGRAM_STEP
    return (rounded - np.log10(np.sum(10**rounded))).astype(np.float32)


def _decode_level(lower: Floats, steps: Ints, odds: Ints, sizes: Ints) -> Floats:
    """Return log10 probabilities, scaled so that each context has its odds. `lower` holds those of the suffixes."""
    rounded = lower + steps * _STEP
    sizes = sizes[sizes > 0]
    totals = np.add.reduceat(10**rounded, np.cumsum(sizes) - sizes)
    rounded -= np.repeat(np.log10(totals * (1 + 10 ** (odds * -_STEP))), sizes)
    return rounded.astype(np.float32)


def _decode_backoffs(lower: Floats, odds: Ints, sizes: Ints, starts: Ints) -> Floats:
    """Return the log10 back-off weights that make each context sum to 1."""
    is_context = sizes > 0
    lower_leftover = 1 - np.add.reduceat(10 ** lower.astype(np.float64), starts[is_context])
    log_backoffs = np.zeros(len(sizes), np.float32)
    log_backoffs[is_context] = -np.log10((1 + 10 ** (odds * _STEP)) * np.maximum(lower_leftover, _MIN_LEFTOVER_MASS))
    return log_backoffs


def _zigzag_encode(values: Ints) -> Ints:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..."""
    return 2 * np.abs(values) - (values < 0)


def _zigzag_decode(values: Ints) -> Ints:
    return (values >> 1) ^ -(values & 1)
