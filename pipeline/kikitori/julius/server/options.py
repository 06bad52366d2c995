"""How the options of a jconf set the server up."""

import codecs
import math
from dataclasses import dataclass, field

from kikitori.errors import KikitoriError
from kikitori.julius.jconf.models import dictionary_file
from kikitori.julius.jconf.options import Jconf
from kikitori.julius.server.messages import ResultFormat
from kikitori.text.encoding import detect_file_encoding
from kikitori.types import Seconds
from kikitori.vad.segmenter import DEFAULT_PAUSE, MIN_PAUSE

_SOURCES = {
    **dict.fromkeys(["mic", "alsa", "oss", "esd", "pulseaudio", "portaudio"], "mic"),
    **dict.fromkeys(["file", "rawfile"], "file"),
    "adinnet": "adinnet",
    "stdin": "stdin",
}
_DEFAULT_HEAD_MARGIN: Seconds = 0.3
_DEFAULT_TAIL_MARGIN: Seconds = 0.4
_ENCODINGS = {"sjis": "cp932", "shift_jis": "cp932", "shift-jis": "cp932", "euc": "euc_jp", "jis": "iso2022_jp"}


@dataclass(frozen=True, slots=True)
class ServerOptions:
    """How the server cuts its audio, and what it reports."""

    pause: Seconds | None = None
    """The silence that ends an utterance. With None, only the source ends one."""
    margins: Seconds = 0.7
    """The audio that Julius would keep around the speech, and counts in its duration."""
    min_duration: Seconds = 0
    max_duration: Seconds = math.inf
    nbest: int = 1
    has_partials: bool = False
    layout: ResultFormat = field(default_factory=ResultFormat)


def source_of(jconf: Jconf) -> str:
    """Return where the jconf takes its audio from: "mic", "file", "adinnet" or "stdin"."""
    if not (written := jconf.value("-input")):
        return "file" if jconf.value("-filelist") else "mic"
    if written.text not in _SOURCES:
        cure = "Give --input mic, adinnet, stdin or a recording. kikitori computes its own features."
        raise written.error(f"-input {written.text} is not supported.", cure)
    return _SOURCES[written.text]


def server_options(jconf: Jconf, source: str, pause: Seconds | None) -> ServerOptions:
    """Read the options. As in Julius, a microphone's audio is cut at pauses unless they say no, and so is a pipe's."""
    cut_option = jconf.latest("-cutsilence", "-pausesegment", "-nocutsilence", "-nopausesegment")
    cuts_at_pauses = not cut_option.startswith("-no") if cut_option else source in ("mic", "stdin")
    head_margin = _duration(jconf, "-headmargin")
    tail_margin = _duration(jconf, "-tailmargin")
    if pause is None and cuts_at_pauses:
        pause = max(tail_margin or DEFAULT_PAUSE, MIN_PAUSE)
    return ServerOptions(
        pause=pause,
        margins=(head_margin or _DEFAULT_HEAD_MARGIN) + (tail_margin or _DEFAULT_TAIL_MARGIN),
        min_duration=_duration(jconf, "-rejectshort") or 0,
        max_duration=_duration(jconf, "-rejectlong") or math.inf,
        nbest=int(jconf.number("-output", minimum=1, maximum=1000) or 1),
        has_partials=bool(jconf.all("-progout", "-demo")),
        layout=_layout(jconf),
    )


def _duration(jconf: Jconf, option: str) -> Seconds | None:
    """Read an option in milliseconds. Julius turns one off with 0 or -1."""
    milliseconds = jconf.number(option, minimum=-1)
    return milliseconds / 1000 if milliseconds and milliseconds > 0 else None


def _layout(jconf: Jconf) -> ResultFormat:
    codes = jconf.value("-outcode")
    if codes and not set(codes.text) <= set("WLPSCwlps"):
        raise codes.error(f'-outcode cannot be "{codes.text}".', "Choose letters from WLPSCwlps.")
    return ResultFormat(
        codes.text if codes else ResultFormat().codes,
        bool(jconf.all("-walign")),
        bool(jconf.all("-separatescore")),
        not jconf.all("-noxmlescape"),
    )


def encoding_for(jconf: Jconf, requested: str | None, *, uses_jconf_dictionary: bool) -> str:
    """Choose the encoding that old clients expect: the one that the jconf converts to, or else its dictionary's."""
    option = jconf.latest("-charconv", "-kanji", "-nocharconv")
    token = jconf.value(option, -1) if option else None
    if name := requested or (token and token.text):
        try:
            encoding = codecs.lookup(_ENCODINGS.get(name.lower(), name)).name
            if "<あ\n".encode(encoding)[:1] == b"<" and not encoding.startswith(("utf-16", "utf-32")):
                return encoding
        except (LookupError, ValueError):
            pass
        cause = f'messages cannot be written in "{name}".'
        cure = "Give utf-8, sjis or euc-jp."
        raise token.error(cause, cure) if token and not requested else KikitoriError(cause, cure)
    dictionary = dictionary_file(jconf) if uses_jconf_dictionary else None
    encoding = detect_file_encoding(dictionary) if dictionary else "utf-8"
    return "utf-8" if encoding.startswith("utf") else encoding
