"""The models that a jconf names."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from kikitori.acoustic.hmm.dnn_model import DnnModel
from kikitori.acoustic.hmm.dnnconf import DnnConf
from kikitori.acoustic.hmm.gaussian_folder import is_gaussian_folder
from kikitori.acoustic.hmm.gaussian_model import GaussianModel
from kikitori.acoustic.hmm.model import HmmModel, ModelFiles
from kikitori.acoustic.topology import Topology
from kikitori.acoustic.whisper.head import METADATA_FILE
from kikitori.errors import KikitoriError
from kikitori.frontend.julius_options import read_htk_config
from kikitori.julius.jconf.options import Jconf
from kikitori.julius.jconf.tokens import JconfToken, read_words
from kikitori.lm.lexicon.dictionary import Entry, read_dictionary
from kikitori.lm.model import LanguageModel, NgramFiles
from kikitori.storage.cache import cache_path
from kikitori.storage.files import open_input, write_text
from kikitori.text.encoding import read_lines

if TYPE_CHECKING:
    from kikitori.julius.grammar import JuliusGrammar

_GRAMMARS, _WORD_LISTS, _NGRAMS = ("-gram", "-gramlist", "-dfa"), ("-w", "-wlist"), ("-d", "-nlr", "-nrl")
_OR_OURS = " Or do without it, by --am default."
_log = logging.getLogger(__name__)


def acoustic_model(jconf: Jconf) -> HmmModel | None:
    """None if it names none."""
    if not jconf.value("-h"):
        return None
    try:
        definitions, hmm_list, conf, config = (_file(jconf, name) for name in ("-h", "-hlist", "-dnnconf", "-htkconf"))
    except KikitoriError as error:
        raise KikitoriError(error.cause, error.cure + _OR_OURS, error.path, error.line) from None
    assert definitions
    metadata = conf or (definitions.with_name(METADATA_FILE) if is_gaussian_folder(definitions.parent) else None)
    files = ModelFiles(definitions, hmm_list, metadata)
    model = DnnModel(files, DnnConf(conf)) if conf else GaussianModel(files)
    return model.with_features((read_htk_config(config) if config else {}) | jconf.features())


def weights(jconf: Jconf) -> dict[str, float]:
    """Those of the second pass, which decides. Julius has others for a grammar."""
    if jconf.all(*_GRAMMARS, *_WORD_LISTS):
        penalty = jconf.number("-penalty2" if jconf.value("-penalty2") else "-penalty1")
        return {} if penalty is None else {"word_penalty": penalty}
    name = "-lmp2" if jconf.value("-lmp2") else "-lmp"
    given = {"lm_weight": jconf.number(name, least=0.01), "word_penalty": jconf.number(name, 1)}
    return {key: value for key, value in given.items() if value is not None}


def grammars(jconf: Jconf) -> "list[JuliusGrammar]":
    if not (options := jconf.all(*_GRAMMARS, *_WORD_LISTS, "-nogram")):
        return []
    from kikitori.julius.grammar import JuliusGrammar  # which brings SciPy, and dictation starts sooner without

    if sum(bool(jconf.all(*own)) for own in (_GRAMMARS, _WORD_LISTS, _NGRAMS)) > 1:
        raise options[0][0].error("n-grams, grammars and word lists cannot be mixed.", "Keep one kind.")
    members = list[JuliusGrammar]()
    for option, values in options:
        if option.text == "-nogram":
            members.clear()
        elif option.text == "-dfa":
            members.append(JuliusGrammar.read_automaton(_existing(values[0]), _dictionary(jconf, option)))
        elif option.text in _GRAMMARS:
            members += map(JuliusGrammar.read, _listed(option, values[0]))
        else:
            members += (
                JuliusGrammar.from_words(own.stem, read_dictionary(own), own) for own in _listed(option, values[0])
            )
    return members


def ngram(jconf: Jconf, topology: Topology) -> LanguageModel | None:
    """Of several, the one that Julius's second pass would use."""
    if not (name := next((own for own in ("-d", "-nrl", "-nlr") if jconf.value(own)), None)):
        return None
    option, values = jconf.all(name)[-1]
    path, dictionary = _existing(values[0]), _dictionary(jconf, option)
    if jconf.all("-adddict", "-addentry", "-addword", "-forcedict"):
        dictionary = _joined_dictionary(jconf, dictionary, topology)
    return LanguageModel(path.parent, files=NgramFiles(path, dictionary, is_backward=name == "-nrl"))


def dictionary_file(jconf: Jconf) -> Path | None:
    """The first that it names. Julius answers in the encoding of its words."""
    for option, values in jconf.all("-gram", "-gramlist", *_WORD_LISTS):
        for path in _listed(option, values[0]):
            own = path if option.text in _WORD_LISTS else path.with_name(f"{path.name}.dict")
            return own if own.is_file() else None
    return jconf.path("-v")


def _listed(option: JconfToken, value: JconfToken) -> list[Path]:
    if option.text.endswith("list"):
        return [own.path() for own in read_words(_existing(value))]
    return [value.path(own) for own in value.text.split(",") if own]


def _file(jconf: Jconf, name: str) -> Path | None:
    return _existing(written) if (written := jconf.value(name)) else None


def _existing(written: JconfToken) -> Path:
    if not (path := written.path()).exists():
        raise written.error(f"there is no {path}.", "Check the path. It is relative to the jconf file.")
    with open_input(path):  # which knows a Git LFS pointer
        return path


def _dictionary(jconf: Jconf, option: JconfToken) -> Path:
    if not (path := _file(jconf, "-v")):
        raise option.error(f"{option.text} has no dictionary.", "Name it with -v.")
    return path


def _joined_dictionary(jconf: Jconf, main: Path, topology: Topology) -> Path:
    paths = [main, *(_existing(values[0]) for _, values in jconf.all("-adddict"))]
    lines = [JconfToken(text, path, line) for path in paths for line, text in enumerate(read_lines(path), 1)]
    lines += [values[0] for _, values in jconf.all("-addentry", "-addword")]

    def usable() -> Iterator[str]:
        for own in (own for own in lines if own.text.strip()):
            try:
                if not topology.has_phones((entry := Entry.from_line(own.text)).phones):
                    raise KikitoriError(f'the acoustic model lacks a phone of "{entry.text}".', "Mend the entry.")
                yield own.text + "\n"
            except KikitoriError as error:
                if not jconf.all("-forcedict"):
                    raise own.error(error.cause, error.cure) from None
                _log.warning("%s", own.error(error.cause, "It is left out."))

    write_text(path := cache_path("dictionary", [*paths, *jconf.files]), "".join(usable()))
    return path
