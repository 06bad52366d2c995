"""Japanese speech recognition on a CPU, with a language model that you can build, read and swap.

Only the names in `__all__` are public. They are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kikitori import events
    from kikitori.decoder.hypothesis import Hypothesis, Phone, Word
    from kikitori.decoder.stream import Stream
    from kikitori.dependency.parser import DependencyParser
    from kikitori.dependency.tree import DependencyTree, Node
    from kikitori.errors import KikitoriError
    from kikitori.grammar.perplexity import perplexity
    from kikitori.grammar.tree import Tree
    from kikitori.lm.names import Names
    from kikitori.lm.train import train_lm
    from kikitori.module.client import ModuleClient
    from kikitori.prosody.listener import Boundary
    from kikitori.prosody.phrasing import PhraseDetector, count_transitions
    from kikitori.recognizer import Aligner, Recognizer
    from kikitori.scoring.accuracy import score

__all__ = [
    "Aligner",
    "Boundary",
    "DependencyParser",
    "DependencyTree",
    "Hypothesis",
    "KikitoriError",
    "ModuleClient",
    "Names",
    "Node",
    "Phone",
    "PhraseDetector",
    "Recognizer",
    "Stream",
    "Tree",
    "Word",
    "count_transitions",
    "events",
    "perplexity",
    "score",
    "train_lm",
]

_HOMES = {
    "Aligner": "recognizer",
    "Boundary": "prosody.listener",
    "DependencyParser": "dependency.parser",
    "DependencyTree": "dependency.tree",
    "Hypothesis": "decoder.hypothesis",
    "KikitoriError": "errors",
    "ModuleClient": "module.client",
    "Names": "lm.names",
    "Node": "dependency.tree",
    "Phone": "decoder.hypothesis",
    "PhraseDetector": "prosody.phrasing",
    "Recognizer": "recognizer",
    "Stream": "decoder.stream",
    "Tree": "grammar.tree",
    "Word": "decoder.hypothesis",
    "count_transitions": "prosody.phrasing",
    "perplexity": "grammar.perplexity",
    "score": "scoring.accuracy",
    "train_lm": "lm.train",
}


def __getattr__(name: str) -> Any:
    if name == "events":
        return importlib.import_module("kikitori.events")
    if name not in _HOMES:
        raise AttributeError(f"module 'kikitori' has no attribute {name!r}")
    return getattr(importlib.import_module(f"kikitori.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
