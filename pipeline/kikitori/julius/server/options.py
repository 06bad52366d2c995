"""How the options of a jconf set the server up."""

import codecs

from kikitori.errors import KikitoriError
from kikitori.julius.jconf.models import dictionary_file
from kikitori.julius.jconf.options import Jconf
from kikitori.julius.server.engine import ServerOptions
from kikitori.julius.server.messages import Layout
from kikitori.text.encoding import encoding_of
from kikitori.types import Seconds
from kikitori.vad.endpoints import DEFAULT_PAUSE, STEP

_SOURCES = {
    **dict.fromkeys(["mic", "alsa", "oss", "esd", "pulseaudio", "portaudio"], "mic"),
    **dict.fromkeys(["file", "rawfile"], "file"),
    "adinnet": "adinnet",
    "stdin": "stdin",
}
_ENCODINGS = {"sjis": "cp932", "shift_jis": "cp932", "shift-jis": "cp932", "euc": "euc_jp", "jis": "iso2022_jp"}


def source_of(jconf: Jconf) -> str:
    if not (written := jconf.value("-input")):
        return "file" if jconf.value("-filelist") else "mic"
    if written.text not in _SOURCES:
        cure = "Give --input mic, adinnet, stdin or a recording. kikitori computes its own features."
        raise written.error(f"-input {written.text} is not supported.", cure)
    return _SOURCES[written.text]


def server_options(jconf: Jconf, source: str, pause: Seconds | None) -> ServerOptions:
    """As in Julius, only a microphone's audio is cut at pauses unasked. A pipe is taken for one too."""
    asked = jconf.latest("-cutsilence", "-pausesegment", "-nocutsilence", "-nopausesegment")
    head, tail, shortest, longest = (
        (own / 1000 if (own := jconf.number(name, least=-1)) and own > 0 else None)
        for name in ("-headmargin", "-tailmargin", "-rejectshort", "-rejectlong")
    )
    if pause is None and (not asked.startswith("-no") if asked else source in ("mic", "stdin")):
        pause = max(tail or DEFAULT_PAUSE, STEP)
    codes = jconf.value("-outcode")
    if codes and not set(codes.text) <= set("WLPSCwlps"):
        raise codes.error(f'-outcode cannot be "{codes.text}".', "Choose letters from WLPSCwlps.")
    flags = (bool(jconf.all(name)) for name in ("-walign", "-separatescore"))
    layout = Layout(codes.text if codes else Layout().codes, next(flags), next(flags), not jconf.all("-noxmlescape"))
    nbest, has_partials = int(jconf.number("-output", least=1, most=1000) or 1), bool(jconf.all("-progout", "-demo"))
    return ServerOptions(
        pause, (head or 0.3) + (tail or 0.4), shortest or 0, longest or 1e9, nbest, has_partials, layout
    )


def encoding_for(jconf: Jconf, asked: str | None, *, has_own_words: bool) -> str:
    """What old clients expect: that which the jconf converts to, or else that of its dictionary."""
    option = jconf.latest("-charconv", "-kanji", "-nocharconv")
    written = jconf.value(option, -1) if option else None
    if name := asked or (written and written.text):
        try:
            found = codecs.lookup(_ENCODINGS.get(name.lower(), name)).name
            if "<あ\n".encode(found)[:1] == b"<" and not found.startswith(("utf-16", "utf-32")):
                return found
        except (LookupError, ValueError):
            pass
        cause, cure = f'messages cannot be written in "{name}".', "Give utf-8, sjis or euc-jp."
        raise written.error(cause, cure) if written and not asked else KikitoriError(cause, cure)
    own = encoding_of(path) if has_own_words and (path := dictionary_file(jconf)) else "utf-8"
    return "utf-8" if own.startswith("utf") else own
