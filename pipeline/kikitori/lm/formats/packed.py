"""A large n-gram in about two bytes an entry: the form in which the bundled model is shipped.

Every n-gram's suffix is in the model too. So an n-gram is named by which of the n-grams after its context's suffix it
extends, which is a small number, and its probability by the rounded difference from that one's. What each context
leaves for backing off is kept as well, so that the unpacked model still sums to 1.
"""

import zipfile
from pathlib import Path

import numpy as np

from kikitori.lm.ngram.model import NgramIndex, NgramModel
from kikitori.storage.archives import open_archive
from kikitori.storage.cache import Arrays, pack_json, unpack_json
from kikitori.storage.files import atomic_file
from kikitori.types import Floats, Ints

_STEP = 1 / 10  # in log10
_FINE_STEP = 1 / 200  # for the unigrams, on which all else stands
_LARGEST_BYTE = 255
_NOTHING_LEFT = 1e-6


def write_packed(model: NgramModel, path: Path) -> None:
    """For a model that we trained, which holds the suffix of each n-gram."""
    index = model.index
    streams = {"1.steps": np.rint(model.log_probabilities[0] / -_FINE_STEP)}
    below = _unigrams(streams["1.steps"])
    firsts_below = np.zeros(1, np.int64)
    for level in range(1, index.order):
        contexts, suffixes = index.contexts(level), index.suffixes[level]
        sizes = np.bincount(contexts, None, len(below))
        firsts = np.cumsum(sizes) - sizes
        gaps = np.diff(suffixes, prepend=0) - 1
        gaps[firsts[sizes > 0]] = suffixes[firsts[sizes > 0]] - firsts_below[index.suffixes[level - 1][sizes > 0]]
        steps = np.rint((model.log_probabilities[level] - below[suffixes]) / _STEP).astype(np.int64)
        listed = index.sum_by_context(level, 10 ** model.log_probabilities[level])[sizes > 0]
        odds = np.rint(np.log10(listed / np.maximum(1 - listed, _NOTHING_LEFT)) / _STEP).astype(np.int64)
        steps[sizes[contexts] == 1] = 0  # the odds say it all
        own = {"sizes": sizes, "gaps": gaps, "steps": _unsigned(steps), "odds": _unsigned(odds)}
        streams |= {f"{level + 1}.{name}": stream for name, stream in own.items()}
        below, firsts_below = _level(below[suffixes], steps, odds, sizes), firsts

    arrays = {"vocabulary": pack_json(list(model.vocabulary))}
    for name, stream in streams.items():
        arrays[name] = np.minimum(stream, _LARGEST_BYTE).astype(np.uint8)
        arrays[f"{name}.large"] = stream[stream >= _LARGEST_BYTE].astype("<u4").view("u1").reshape(-1, 4).T.copy()
    with atomic_file(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # without a date, so that the same model gives the same bytes
            member.compress_type = zipfile.ZIP_LZMA
            with archive.open(member, "w") as target:
                np.save(target, array)


def read_packed(path: Path) -> NgramModel:
    with open_archive(path, "the packed n-grams are damaged.", "Install kikitori again.") as arrays:
        return _unpack(arrays)


def _unpack(arrays: Arrays) -> NgramModel:
    def stream(name: str) -> Ints:
        values = arrays[name].astype(np.int32)
        values[values == _LARGEST_BYTE] = arrays[f"{name}.large"].T.ravel().view("<u4")
        return values

    vocabulary = unpack_json(arrays["vocabulary"])
    keys: list[Ints] = [np.arange(len(vocabulary))]
    log_probabilities, log_backoffs = [_unigrams(stream("1.steps"))], []
    suffixes, firsts_below = np.zeros(len(vocabulary), np.int32), np.zeros(1, np.int32)
    while f"{(order := len(keys) + 1)}.sizes" in arrays:
        sizes, odds = stream(f"{order}.sizes"), _signed(stream(f"{order}.odds"))
        firsts, is_used = np.cumsum(sizes, dtype=np.int32) - sizes, sizes > 0
        reached = np.cumsum(np.append(0, stream(f"{order}.gaps") + 1))
        suffixes = (reached[1:] + np.repeat(firsts_below[suffixes] - reached[firsts] - 1, sizes)).astype(np.int32)
        del reached
        keys.append(np.repeat(np.arange(len(sizes)) * len(vocabulary), sizes) + keys[-1][suffixes] % len(vocabulary))
        below = log_probabilities[-1][suffixes]
        log_probabilities.append(_level(below, _signed(stream(f"{order}.steps")), odds, sizes))
        left_below = 1 - np.add.reduceat(10 ** below.astype(np.float64), firsts[is_used])
        log_backoffs.append(np.zeros(len(sizes), np.float32))
        log_backoffs[-1][is_used] = -np.log10((1 + 10 ** (odds * _STEP)) * np.maximum(left_below, _NOTHING_LEFT))
        firsts_below = firsts
    return NgramModel(vocabulary, NgramIndex(keys), log_probabilities, log_backoffs)


def _unigrams(steps: Floats | Ints) -> Floats:
    rounded = steps * -_FINE_STEP
    return (rounded - np.log10(np.sum(10**rounded))).astype(np.float32)


def _level(below: Floats, steps: Ints, odds: Ints, sizes: Ints) -> Floats:
    """Log probabilities, scaled so that the n-grams of each context have the given odds against backing off."""
    rounded, sizes = below + steps * _STEP, sizes[sizes > 0]
    totals = np.add.reduceat(10**rounded, np.cumsum(sizes) - sizes)
    rounded -= np.repeat(np.log10(totals * (1 + 10 ** (odds * -_STEP))), sizes)
    return rounded.astype(np.float32)


def _unsigned(values: Ints) -> Ints:
    return 2 * np.abs(values) - (values < 0)


def _signed(values: Ints) -> Ints:
    return (values >> 1) ^ -(values & 1)
