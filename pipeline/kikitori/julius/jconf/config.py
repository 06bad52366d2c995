"""What a jconf chooses, where the caller has not."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from kikitori.engine.build import Assembly, Language, load_language
from kikitori.julius.jconf import models
from kikitori.julius.jconf.options import ACOUSTIC, LANGUAGE, Jconf
from kikitori.storage.files import PathLike

if TYPE_CHECKING:
    from kikitori.julius.grammar import JuliusGrammar


def set_up(
    jconf: Jconf,
    *,
    am: PathLike | None,
    lm: PathLike | None,
    overrides: Mapping[str, float],
    unused: Iterable[str] = (),
    **options: Any,
) -> tuple[Assembly, Language, "list[JuliusGrammar]"]:
    """With the grammars that make up the language, if the jconf names any. The `options` are those of `Assembly`."""
    own = models.acoustic_model(jconf) if am is None else None
    # Weights suit the scale of one acoustic model, and would spoil another.
    assembly = Assembly(own or am, overrides={**(models.weights(jconf) if own else {}), **overrides}, **options)
    members = models.grammars(jconf) if lm is None else []
    language: Language | None = None
    if members:
        from kikitori.julius.grammar import union

        language = union(members)
    elif lm is None:
        language = models.ngram(jconf, assembly.am.topology)
    jconf.name_ignored([*unused, *(() if own else ACOUSTIC), *(() if language else LANGUAGE)])
    return assembly, language or load_language(lm), members
