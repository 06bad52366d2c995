"""Write the sentences of the tourist-guide task, chosen from the travel dialogues by a rule that knows no grammar.

The paper's speakers were told which words they could use. In that spirit, a sentence is taken if a user wrote it, it
has from 4 to 14 words, none of them a number, and all are among the 400 that users wrote most in the training split.
Each is taken once, in the order of its hash. Of the training split, the first 100 are those from which the grammar was
written, and the next 900 are for learning. The dev and test sets leave out any of those 1,000.
"""

import sys
from collections import Counter
from pathlib import Path

from kikitori.experiment.sets import shuffled
from kikitori.storage.files import write_text
from kikitori.text.tables import read_table
from kikitori.text.token import NUMERAL
from kikitori.text.tokenizer import spoken_sentences

_VOCABULARY_SIZE = 400
_SENTENCE_LENGTHS = range(4, 15)
_SEEN_COUNT = 100
_LEARNING_COUNT = 900


def user_sentences(path: Path) -> list[list[tuple[str, str]]]:
    """Read the users' sentences of a table of dialogues, each as its words with their parts of speech."""
    rows = (row for row in read_table(path, required=["role", "text"]) if row["role"] == "user")
    return [[token[:2] for token in sentence] for row in rows for sentence in spoken_sentences(row["text"])]


def main(data: Path, folder: Path) -> None:
    splits = {name: user_sentences(data / f"text/travel/{name}.tsv.xz") for name in ("train", "dev", "test")}
    counts = Counter(text for sentence in splits["train"] for text, pos in sentence if pos != NUMERAL)
    common = {text for text, _ in counts.most_common(_VOCABULARY_SIZE)}

    def choose(split: str) -> list[str]:
        fitting = {
            "".join(text for text, _ in sentence)
            for sentence in splits[split]
            if len(sentence) in _SENTENCE_LENGTHS and all(text in common for text, _ in sentence)
        }
        return shuffled(sorted(fitting), 0)

    used = choose("train")[: _SEEN_COUNT + _LEARNING_COUNT]
    sets = {"seen": used[:_SEEN_COUNT], "train": used[_SEEN_COUNT:]}
    sets |= {split: [sentence for sentence in choose(split) if sentence not in used] for split in ("dev", "test")}
    for name, sentences in sets.items():
        write_text(folder / f"{name}.txt", "".join(f"{sentence}\n" for sentence in sentences))
        print(f"{name}: {len(sentences)} sentences")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
