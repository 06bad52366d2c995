"""Words with UniDic's tags, as the treebank has them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from kikitori.dependency.tree import Node
from kikitori.text.mecab import tagger
from kikitori.text.normalize import without_invisibles

PAUSE = "▼"
_FIELDS = r"%m\t%f[10]\t%f[0]\t%f[1]\t%f[2]\t%f[3]\t%f[4]\n", r"%m\t%m\t%f[0]\t%f[1]\t%f[2]\t%f[3]\n"
_SENTENCE = re.compile(r"(?:[「『][^「『」』]*[」』]|[^。！？!?])*[。！？!?]*[」』）)]*")
_LONGEST_PIECE = 2000
# The dictionary has these only in full width.
_WIDE = {ord(own): ord(own) + 0xFEE0 for own in "!?,()[]:;%&+-/=~\"'"}
_NUMBER = re.compile(r"\d+([.,]\d+)*")


def sentences_of(text: str) -> list[str]:
    """Each keeps its final marks. A mark inside a quotation ends nothing."""
    return [own for found in _SENTENCE.findall(text) if (own := found.strip()).replace(PAUSE, "").strip()]


def words_of(text: str) -> list[Node]:
    """A space or ▼ is a pause."""
    text = " ".join(without_invisibles(text).replace(PAUSE, " ").split())
    words: list[Node] = []
    for start, word in _morphemes(text):
        follows_pause = text[start - 1 : start] == " "
        if words and not follows_pause and _NUMBER.match(words[-1].text) and _is_inside_number(text, start, words[-1]):
            words[-1] = Node(
                own := words[-1].text + word.text, own, xpos="名詞-数詞", follows_pause=words[-1].follows_pause
            )
        else:
            words.append(replace(word, follows_pause=follows_pause))
    return words


def with_tags(words: Sequence[Node]) -> list[Node]:
    """Tags for those that have none. A word that the dictionary would split takes that of its main part."""
    if all(word.xpos for word in words):
        return list(words)
    texts = [without_invisibles(word.text).replace("\n", " ") for word in words]
    starts, tagged = list(accumulate(map(len, texts), initial=0)), list[Node]()
    found = dict(_morphemes("".join(texts)))
    for word, text, start, end in zip(words, texts, starts, starts[1:], strict=False):
        parts = [found[at] for at in range(start, end) if at in found]
        if "".join(own.text for own in parts) != text:
            parts = [own for _, own in _morphemes(text)] or [Node(text, xpos="補助記号-一般")]
        main = next((own for own in reversed(parts) if own.xpos.startswith(("名", "代", "形", "動詞-一般"))), parts[0])
        lemma = word.lemma or (main.lemma if len(parts) == 1 else word.text)
        tagged.append(word if word.xpos else replace(word, lemma=lemma, xpos=main.xpos))
    return tagged


def _is_inside_number(text: str, start: int, before: Node) -> bool:
    first = start - len(before.text)
    return (found := _NUMBER.match(text, first)) is not None and found.end() > start


def _morphemes(text: str) -> Iterator[tuple[int, Node]]:
    """Each with the place where it begins."""
    for first in range(0, len(text), _LONGEST_PIECE):
        piece, position = text[first : first + _LONGEST_PIECE].translate(_WIDE), 0
        for line in filter(None, tagger(*_FIELDS).parse(piece).split("\n")):
            surface, lemma, *tags = line.split("\t")
            if surface and (start := piece.find(surface, position)) >= 0:
                position = start + len(surface)
                written = text[first + start : first + position]
                xpos = "-".join(own for own in tags if own.strip("*"))
                yield first + start, Node(written, lemma if written == surface and lemma else written, xpos=xpos)
