"""Julius's options: which we follow, which we can do without, and which we must refuse."""

import difflib
import logging
import math
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kikitori.errors import KikitoriError
from kikitori.frontend.julius_options import FEATURE_OPTIONS, read_option
from kikitori.julius.jconf.tokens import JconfToken, read_words
from kikitori.storage.files import PathLike

_DEEPEST, _MAX_FILES = 20, 1000


def _table(*rows: str) -> dict[str, int]:
    """Row n has the options that take n values."""
    return {f"-{name}": count for count, row in enumerate(rows) for name in row.split()}


ACOUSTIC = _table("", "h hlist dnnconf htkconf smpPeriod penalty1 penalty2", "lmp lmp2") | FEATURE_OPTIONS
LANGUAGE = _table("forcedict nogram", "d nlr nrl v adddict addentry addword dfa gram gramlist w wlist", "", "wsil")
SERVING = _table(
    "module cutsilence nocutsilence pausesegment nopausesegment walign separatescore progout demo noxmlescape "
    "nocharconv",
    "input filelist adport rejectshort rejectlong headmargin tailmargin outcode output kanji",
    "charconv",
)
_IGNORED = _table(
    "48 zmean nozmean nostrip strip realtime norealtime quiet debug callbackdebug nosectioncheck GLOBAL cmnnoupdate "
    "force_ccd no_ccd notypecheck multipath iwspword 1pass looktrellis nomultigramout oldtree oldiwcd iwsp spsegment "
    "nolattice noconfnet nographout graphsearchdelay nographsearchdelay palign salign nombr fallback1pass nolog "
    "cmnupdate",
    "lvscale lv zc chunksize fvad gmmnum sscalclen ssalpha ssfloor cmnload cmnsave cmnmapweight iwcd1 spmodel gprune "
    "tmix gshmm gsnum transp iwspentry b bs sepnum b2 n sb s m lookuprange iwsppenalty spdur pausemodels graphrange "
    "graphcut graphboundloop cmalpha proginterval logfile iwcache",
    "fvad_param mbr_weight",
)
_USUAL = {"-silhead": ("<s>",), "-siltail": ("</s>",), "-mapunk": ("<unk>", "<UNK>")}
_REFUSED = {
    name: why
    for names, why in {
        "-AM -LM -SR -AM_GMM -inactive": "runs several recognisers at once. Start a kikitori for each",
        "-gmm -gmmreject": "rejects sounds by a model of them. Remove it: the default acoustic model ignores noise",
        "-sscalc -ssload -vtln -cmnstatic -cvnstatic": "changes the features as kikitori cannot. Remove it",
        "-lattice -graphout -confnet": "prints word graphs. Remove it, and use Recognizer.lattice or -output N",
        "-mbr -mbr_wwer -multigramout": "chooses results in a way that kikitori does not. Remove it",
        "-outfile -outprobout -record": "saves files that kikitori does not. Remove it, and use `transcribe -o`",
        "-plugindir -userlm -check -setting -help": "is for the Julius binary alone. Remove it",
    }.items()
    for name in names.split()
}
_KNOWN = {"-C": 1, **ACOUSTIC, **LANGUAGE, **SERVING, **_IGNORED, **dict.fromkeys(_USUAL, 1)}
_log = logging.getLogger(__name__)


class Jconf:
    """The options of some files and of a command line, in order. A later one overrides an earlier one."""

    def __init__(self, paths: Iterable[PathLike] = (), arguments: Sequence[str] = ()) -> None:
        self.options: list[tuple[JconfToken, list[JconfToken]]] = []
        self.files: list[Path] = []
        for path in paths:
            self._include(Path(path), ())
        self._read(map(JconfToken, arguments), ())

    def all(self, *names: str) -> list[tuple[JconfToken, list[JconfToken]]]:
        return [own for own in self.options if own[0].text in names]

    def latest(self, *names: str) -> str | None:
        """Which of these came last."""
        return next((option.text for option, _ in reversed(self.all(*names))), None)

    def value(self, name: str, place: int = 0) -> JconfToken | None:
        return next((values[place] for _, values in reversed(self.all(name)) if values), None)

    def path(self, name: str) -> Path | None:
        return written.path() if (written := self.value(name)) else None

    def number(self, name: str, place: int = 0, *, least: float = -1e4, most: float = 1e7) -> float | None:
        if not (written := self.value(name, place)):
            return None
        try:
            value = float(written.text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise written.error(f'{name} cannot be "{written.text}".', f"Give a number from {least:g} to {most:g}.")
        return value

    def features(self) -> dict[str, Any]:
        """Those that the options themselves set."""
        settings: dict[str, Any] = {}
        for option, values in self.all(*FEATURE_OPTIONS):
            try:
                settings |= read_option(option.text, (own.text for own in values)) or {}
            except KikitoriError as error:
                raise option.error(error.cause, error.cure) from None
        period = self.number("-smpPeriod", least=10)
        return settings | ({"sample_rate": int(1e7 / period)} if period else {})

    def name_ignored(self, more: Iterable[str] = ()) -> None:
        if names := dict.fromkeys(option.text for option, _ in self.all(*_IGNORED, *more)):
            _log.warning("These options of Julius are ignored: %s", " ".join(names))

    def _include(self, path: Path, open_files: tuple[Path, ...]) -> None:
        self.files.append(path)
        self._read(read_words(path), (*open_files, path.resolve()))

    def _read(self, written: Iterable[JconfToken], open_files: tuple[Path, ...]) -> None:
        words = deque(written)
        while words:
            name = (option := words.popleft()).text
            count, after = _KNOWN.get(name), words[0].text if words else ""
            if count is None:
                raise _refusal(option)
            count += (name, after) == ("-iwcd1", "best") or (name == "-module" and after.isdecimal())
            values = [words.popleft() for _ in range(min(count, len(words)))]
            if len(values) < count or any(own.text in _KNOWN and own.text != "-48" for own in values):
                raise option.error(f"{name} lacks a value.", f"Write {count} after it.")
            if name in _USUAL and after not in _USUAL[name]:
                raise option.error(f"{name} can only be {_USUAL[name][0]}.", "Rename the word in the model.")
            if name != "-C":
                self.options.append((option, values))
            elif not (path := values[0].path()).exists():
                raise option.error(f"there is no {path}.", "Check the path. It is relative to this file.")
            elif path.resolve() in open_files or len(open_files) >= _DEEPEST or len(self.files) >= _MAX_FILES:
                raise option.error(f"{path.name} includes itself, or lies too deep.", "Remove this line.")
            else:
                self._include(path, open_files)


def _refusal(option: JconfToken) -> KikitoriError:
    if why := _REFUSED.get(option.text):
        cause, _, cure = why.partition(". ")
        return option.error(f"{option.text} {cause}.", f"{cure}.")
    close = difflib.get_close_matches(option.text[:40], _KNOWN, 1, 0.7)
    cure = f"Did you mean {close[0]}?" if close else "Remove it, or begin a comment with #."
    return option.error(f'"{option.text[:40]}" is no option of Julius.', cure)
