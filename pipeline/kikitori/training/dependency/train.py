"""Training a model of dependency links on treebanks."""

from collections.abc import Sequence
from pathlib import Path

from kikitori.dependency.conllu import read_conllu
from kikitori.dependency.counts import LinkCounts
from kikitori.dependency.folder import check_can_save_links, save_links
from kikitori.dependency.parser import check_length
from kikitori.dependency.tagging import with_tags
from kikitori.errors import KikitoriError, OnError
from kikitori.extras import require


def train_links(
    treebanks: Sequence[Path], folder: Path, *, kind: str, on_error: OnError, epochs: int, seed: int, jobs: int = 1
) -> None:
    """`on_error` hears of each file or sentence that cannot be used."""
    check_can_save_links(folder)
    if kind == "network":
        require("torch", "training the network", otherwise="Or give --kind counts.")
    sentences = []
    for path in treebanks:
        try:
            located = list(read_conllu(path, with_links=True, on_error=on_error))
        except KikitoriError as error:
            on_error(error)
            continue
        for own in located:
            try:
                check_length(own.tree.words)
                sentences.append(tuple(with_tags(own.tree.words)))
            except KikitoriError as error:
                on_error(own.placed(error))
    if not sentences:
        raise KikitoriError("there is no sentence to learn from.", "Give a treebank in CoNLL-U, with its heads.")
    metadata = {"sentences": len(sentences), "words": sum(map(len, sentences))}
    if kind == "counts":
        return save_links(LinkCounts.from_treebank(sentences), folder, metadata)
    from kikitori.training.dependency.network import fit_network

    save_links(
        fit_network(sentences, epochs=epochs, seed=seed, jobs=jobs), folder, metadata | {"epochs": epochs, "seed": seed}
    )
