"""Filling in a `RecognizerConfig` from a jconf."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kikitori.engine.build import acoustic_model_of
from kikitori.engine.config import LmOrGrammar, RecognizerConfig
from kikitori.julius.jconf import models
from kikitori.julius.jconf.options import ACOUSTIC, LANGUAGE, Jconf

if TYPE_CHECKING:
    from kikitori.julius.grammar import JuliusGrammar


def apply_jconf(
    config: RecognizerConfig, jconf: Jconf, *, unused: Iterable[str] = ()
) -> "tuple[RecognizerConfig, list[JuliusGrammar]]":
    """Let a jconf choose what the config leaves open, and warn of its options that have no effect.

    `unused` are further options that the caller will ignore. Also return the grammars that were taken from the jconf.
    """
    ignored = list(unused)
    if config.am is None and (am := models.acoustic_model(jconf)):
        # The jconf's weights suit the scale of its acoustic model, and would spoil another.
        weights: dict[str, Any] = models.weights(jconf) | config.search_overrides
        config = replace(config, am=am, **weights)
    else:
        ignored += ACOUSTIC

    grammars = models.grammars(jconf) if config.lm is None else []
    lm: LmOrGrammar | None = None
    if grammars:
        from kikitori.julius.grammar import union  # which brings SciPy, and dictation starts sooner without

        lm = union(grammars)
    elif config.lm is None:
        # Words that a jconf adds to its dictionary are checked against the acoustic model's phones.
        loaded_am = acoustic_model_of(config)
        config = replace(config, am=loaded_am)
        lm = models.ngram(jconf, loaded_am.topology)
    if lm:
        config = replace(config, lm=lm)
    else:
        ignored += LANGUAGE

    jconf.warn_of_ignored(ignored)
    return config, grammars
