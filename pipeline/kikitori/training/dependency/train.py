"""Training a model of dependency links on treebanks."""

from collections.abc import Sequence
from pathlib import Path

from kikitori.dependency.conllu import read_conllu
from kikitori.dependency.counts import LinkCounts
from kikitori.dependency.disfluency import Words
from kikitori.dependency.folder import check_can_save_links, save_links
from kikitori.dependency.parser import check_length
from kikitori.dependency.tagging import with_tags
from kikitori.errors import KikitoriError, OnError
from kikitori.extras import require


def train_links(
    treebanks: Sequence[Path], folder: Path, *, kind: str, on_error: OnError, epochs: int, seed: int, jobs: int = 1
) -> None:
    """Train a dependency model of the `kind` "network" or "counts" on CoNLL-U files, and write it to `folder`.

    Each file or sentence that cannot be used goes to `on_error`.
    """
    check_can_save_links(folder)
    if kind == "network":
        require("torch", "training the network", otherwise="Or give --kind counts.")
    sentences = _read_sentences(treebanks, on_error)
    if not sentences:
        raise KikitoriError("there is no sentence to learn from.", "Give a treebank in CoNLL-U, with its heads.")
    metadata = {"sentences": len(sentences), "words": sum(map(len, sentences))}
    if kind == "counts":
        save_links(LinkCounts.from_treebank(sentences), folder, metadata)
    else:
        from kikitori.training.dependency.network import fit_network

        network = fit_network(sentences, epochs=epochs, seed=seed, jobs=jobs)
        save_links(network, folder, metadata | {"epochs": epochs, "seed": seed})


def _read_sentences(treebanks: Sequence[Path], on_error: OnError) -> list[Words]:
    sentences = []
    for path in treebanks:
        try:
            entries = list(read_conllu(path, with_links=True, on_error=on_error))
        except KikitoriError as error:
            on_error(error)
            continue
        for entry in entries:
            try:
                check_length(entry.tree.words)
                sentences.append(tuple(with_tags(entry.tree.words)))
            except KikitoriError as error:
                on_error(entry.locate(error))
    return sentences
