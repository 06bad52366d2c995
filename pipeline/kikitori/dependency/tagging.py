"""Words with UniDic's tags, as the treebank has them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from kikitori.dependency.tree import Node
from kikitori.text.mecab import tagger
from kikitori.text.normalize import without_invisibles

PAUSE = "▼"
# Surface, base form, the four levels of the part of speech, and conjugation type.
_KNOWN_FIELDS = r"%m\t%f[10]\t%f[0]\t%f[1]\t%f[2]\t%f[3]\t%f[4]\n"
_UNKNOWN_FIELDS = r"%m\t%m\t%f[0]\t%f[1]\t%f[2]\t%f[3]\n"
_SENTENCE = re.compile(r"(?:[「『][^「『」』]*[」』]|[^。！？!?])*[。！？!?]*[」』）)]*")
_MAX_CHUNK_LENGTH = 2000
# The dictionary has these only in full width.
_TO_FULL_WIDTH = {ord(mark): ord(mark) + 0xFEE0 for mark in "!?,()[]:;%&+-/=~\"'"}
_NUMBER = re.compile(r"\d+([.,]\d+)*")
_CONTENT_TAGS = ("名", "代", "形", "動詞-一般")


def sentences_of(text: str) -> list[str]:
    """Split a text into sentences, each of which keeps its final marks. A mark inside a quotation ends nothing."""
    return [sentence.strip() for sentence in _SENTENCE.findall(text) if sentence.replace(PAUSE, "").strip()]


def words_of(text: str) -> list[Node]:
    """Split a sentence into tagged words. A space or ▼ is a pause, and a number such as 1,200 is one word."""
    text = " ".join(without_invisibles(text).replace(PAUSE, " ").split())
    words: list[Node] = []
    for start, word in _morphemes(text):
        follows_pause = text[start - 1 : start] == " "
        if words and not follows_pause and _continues_number(text, start, words[-1]):
            number = words[-1].text + word.text
            words[-1] = Node(number, number, xpos="名詞-数詞", follows_pause=words[-1].follows_pause)
        else:
            words.append(replace(word, follows_pause=follows_pause))
    return words


def with_tags(words: Sequence[Node]) -> list[Node]:
    """Tag the words that have no XPOS. A word that the dictionary would split takes the tag of its main part."""
    if all(word.xpos for word in words):
        return list(words)
    texts = [without_invisibles(word.text).replace("\n", " ") for word in words]
    starts = accumulate(map(len, texts), initial=0)
    morpheme_at = dict(_morphemes("".join(texts)))
    tagged = []
    for word, text, start in zip(words, texts, starts, strict=False):
        if word.xpos:
            tagged.append(word)
            continue
        parts = [morpheme_at[position] for position in range(start, start + len(text)) if position in morpheme_at]
        if "".join(part.text for part in parts) != text:  # in its context, MeCab cut across its edges
            parts = [part for _, part in _morphemes(text)] or [Node(text, xpos="補助記号-一般")]
        main = next((part for part in reversed(parts) if part.xpos.startswith(_CONTENT_TAGS)), parts[0])
        lemma = word.lemma or (main.lemma if len(parts) == 1 else word.text)
        tagged.append(replace(word, lemma=lemma, xpos=main.xpos))
    return tagged


def _continues_number(text: str, start: int, previous: Node) -> bool:
    """Return whether a number begins with the `previous` word, and goes on past `start`."""
    if not _NUMBER.match(previous.text):
        return False
    number = _NUMBER.match(text, start - len(previous.text))
    return number is not None and number.end() > start


def _morphemes(text: str) -> Iterator[tuple[int, Node]]:
    """Yield each of MeCab's words, after the index in `text` at which it begins."""
    for offset in range(0, len(text), _MAX_CHUNK_LENGTH):
        chunk = text[offset : offset + _MAX_CHUNK_LENGTH].translate(_TO_FULL_WIDTH)
        end = 0
        for line in filter(None, tagger(_KNOWN_FIELDS, _UNKNOWN_FIELDS).parse(chunk).split("\n")):
            surface, lemma, *levels = line.split("\t")
            start = chunk.find(surface, end)
            if surface and start >= 0:
                end = start + len(surface)
                written = text[offset + start : offset + end]
                xpos = "-".join(level for level in levels if level.strip("*"))
                yield offset + start, Node(written, lemma if written == surface and lemma else written, xpos=xpos)
