"""Text files as people save them: any Japanese encoding, any line end, plain or compressed."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import IO

from kikitori.errors import KikitoriError
from kikitori.storage.files import ENCODING_VARIABLE, PathLike, guess_kind, open_input

_BLOCK_BYTES = 1 << 20
_LONGEST_LINE = 1 << 26
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EVERYDAY = re.compile("[\t\n\r -~、-ヿ！-～]")
_KANJI = re.compile("[一-鿿]")
_FENCE = re.compile(r"^```[a-z]*[ \t]*$", re.MULTILINE)
_SAVE_AS_UTF8 = "Save the whole file as UTF-8 text."
_NAME_THE_ENCODING = f"{_SAVE_AS_UTF8} Or name its encoding, as in {ENCODING_VARIABLE}=cp932."


def read_blocks(path: PathLike) -> Iterator[str]:
    """The text of a file in large pieces. Each piece is whole lines, and every line ends in a line feed."""
    with open_input(path) as file:
        unended, length = list[str](), 0
        for text in _decode(file, path):
            lines, newline, rest = text.replace("\ufeff", "").rpartition("\n")
            if newline:
                yield _without_fences("".join([*unended, lines, newline]))
                unended, length = [], 0
            unended.append(rest)
            if (length := length + len(rest)) > _LONGEST_LINE:
                raise KikitoriError("a line is longer than 64 million characters.", "Break it into lines.", path)
        if last := "".join(unended).rstrip("\x1a"):  # DOS ends a file with Ctrl-Z
            yield _without_fences(last + "\n")


def _without_fences(text: str) -> str:
    """What was pasted from a page or a chat may still lie between Markdown's fences."""
    return _FENCE.sub("", text) if "`" in text else text


def read_lines(path: PathLike) -> Iterator[str]:
    """The lines of a file, without their ends."""
    for block in read_blocks(path):
        yield from block[:-1].split("\n")


def decode_bytes(data: bytes, source: PathLike) -> str:
    """Text that came from inside another file, or from a socket."""
    return "".join(_decode(io.BytesIO(data), source))


def encoding_of(path: PathLike) -> str:
    """By its beginning."""
    with open_input(path) as file:
        data = file.read(_BLOCK_BYTES)
    return "utf-8" if data.isascii() else _detect_encoding(data, path)


def _decode(file: IO[bytes], path: PathLike) -> Iterator[str]:
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    decoder, line = None, 1
    data = file.read(_BLOCK_BYTES)
    if kind := guess_kind(data):
        cure = "Save it as CSV or TSV." if "spreadsheet" in kind else "Give a text file here."
        raise KikitoriError(f"this is {kind}, not text.", cure, path)
    while True:
        # ASCII says nothing of the encoding, so the choice waits for the first block that does.
        if decoder is None and (not data.isascii() or b"\0" in data or b"\x1b$" in data):
            decoder = codecs.getincrementaldecoder(_detect_encoding(data, path))()
        try:
            text = newlines.decode(decoder.decode(data, not data) if decoder else data.decode("ascii"), not data)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].count(b"\n")
            cause = f"these bytes are not {error.encoding}, as the text before them is."
            raise KikitoriError(cause, _SAVE_AS_UTF8, path, line) from None
        if "\0" in text:
            raise KikitoriError("this is binary data, not text.", "Give a text file here.", path)
        yield text
        if not data:
            return
        line += text.count("\n")
        data = file.read(_BLOCK_BYTES)


def _detect_encoding(data: bytes, path: PathLike) -> str:
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return marked
    if (chosen := os.environ.get(ENCODING_VARIABLE)) and not _mostly_utf8(data):
        return _checked_encoding(chosen)
    if b"\0" in data:
        candidates = ["utf-16-le", "utf-16-be"]
    elif data.isascii():
        return "iso2022_jp_ext"
    elif _mostly_utf8(data):
        return "utf-8"
    else:
        candidates = ["cp932", "euc_jis_2004", "utf-16-le", "utf-16-be"]
    ranked = sorted(((_plausibility(data, name), name) for name in candidates), key=lambda pair: -pair[0])
    if ranked[0][0] < 0.6:
        raise KikitoriError("this is not text in UTF-8, UTF-16, Shift_JIS or EUC-JP.", _NAME_THE_ENCODING, path)
    if ranked[0][0] == ranked[1][0]:
        cause = f"the text could be {ranked[0][1]} or {ranked[1][1]}, and is too short to tell."
        raise KikitoriError(cause, _NAME_THE_ENCODING, path)
    return ranked[0][1]


def _checked_encoding(name: str) -> str:
    try:
        "".encode(name)
        # What people call Shift_JIS has Windows's letters too, such as ① and 髙.
        return {"shift_jis": "cp932"}.get(codecs.lookup(name).name, name)
    except (LookupError, UnicodeError):
        raise KikitoriError(f'{ENCODING_VARIABLE} is "{name}", which is no encoding.', "Try cp932 or euc-jp.") from None


def _mostly_utf8(data: bytes) -> bool:
    """True also with a few stray bytes, so that the error can name their line."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return non_ascii > 0 and text.count("\ufffd") <= non_ascii / 4


def _plausibility(data: bytes, encoding: str) -> float:
    """From 0 to 1: how much the bytes look like Japanese in this encoding."""
    start = max(re.search(rb"[^\x01-\x7f]", data).start() - 1, 0) & ~1  # type: ignore[union-attr]
    text = codecs.getincrementaldecoder(encoding)("replace").decode(data[start : start + 20_000])
    # Misread bytes give rare kanji and half-width katakana. JIS level 1 holds the common kanji.
    kanji = sum(1.0 if b"\x88" <= c.encode("cp932", "ignore") < b"\x98\x73" else 0.3 for c in _KANJI.findall(text))
    half_width = sum("｡" <= c <= "ﾟ" for c in text)
    score = len(_EVERYDAY.findall(text)) + 0.9 * kanji + 0.65 * half_width - 3 * text.count("\ufffd")
    return score / max(len(text), 1)
