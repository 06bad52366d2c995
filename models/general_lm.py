"""Train the bundled language model on the texts and the lexicons, and pack it."""

import argparse
import logging
import lzma
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import tomli_w

from general_lexicons import lexicon_phrases
from general_mix import ORDER, PRUNING_THRESHOLD, TEXT_WORDS, TextModel, train_text_model
from general_words import add_lexicons
from kikitori.lm.folder import FORMAT_VERSION, METADATA_FILE, PACKED_FILE
from kikitori.lm.formats.packed import write_packed
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.ngram.model import NgramModel
from kikitori.storage.files import atomic_file, write_text

_Result = TypeVar("_Result")


def resume(path: Path, stage: Callable[[], _Result]) -> _Result:
    """Run a stage and keep its result at `path`, unless an earlier run has done so."""
    if not path.exists():
        with atomic_file(path) as file:
            pickle.dump(stage(), file)
    result: _Result = pickle.loads(path.read_bytes())
    return result


def pack(model: NgramModel, entries: Sequence[Entry], text: TextModel, folder: Path) -> None:
    """Write a model in the compact form that the package ships."""
    write_packed(model, folder / PACKED_FILE)
    dictionary = "".join(entry.to_line() + "\n" for entry in entries)
    (folder / "words.dic.xz").write_bytes(lzma.compress(dictionary.encode()))
    settings = {
        "order": ORDER,
        "vocab": TEXT_WORDS,
        "smoothing": "kneser-ney",
        "cutoffs": [],
        "prune": PRUNING_THRESHOLD,
        "mix_by_history": True,
        "spell_unknown": True,
    }
    sizes = [len(keys) for keys in model.index.keys]
    metadata = {"format": FORMAT_VERSION, "kind": "word", "ngrams": sizes, "texts": text.genres, "settings": settings}
    write_text(folder / METADATA_FILE, tomli_w.dumps(metadata))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path, help="keeps each stage's result; delete its `general` to start afresh")
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%X")

    work = options.work / "general"
    lexicons = options.data / "lexicon"
    text = resume(work / "text-model.pickle", lambda: train_text_model(options.data, work / "text"))
    phrases = resume(work / "phrases.pickle", lambda: lexicon_phrases(lexicons))
    pack(*add_lexicons(text, phrases, lexicons), text, options.output)


if __name__ == "__main__":
    main()
