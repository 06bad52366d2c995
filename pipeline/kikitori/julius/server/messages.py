"""What the server says, laid out as Julius does. Clients match these with patterns, so even the spaces count."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kikitori.lm.lexicon.dictionary import Entry
from kikitori.transcript.hypothesis import Hypothesis, entries_of
from kikitori.types import Seconds

FRAME: Seconds = 0.01
_WINDOW: Seconds = 0.025
END = "\n.\n"
_ESCAPES = str.maketrans({"<": "&lt;", ">": "&gt;", '"': "&quot;", "&": "&amp;", "'": "&apos;", "\n": " ", "\r": " "})


class Spoken(NamedTuple):
    """An entry of the dictionary, from a first frame up to another."""

    entry: Entry
    first: int
    end: int
    confidence: float = 1.0


class Sentence(NamedTuple):
    hypothesis: Hypothesis
    words: list[Spoken]
    grammar: int | None = None


def frame_count(duration: Seconds) -> int:
    return max(int((duration - _WINDOW) / FRAME + 1e-6) + 1, 0)


def spoken_in(hypothesis: Hypothesis, start: Seconds) -> Iterator[Spoken]:
    """A word that was put together from several entries shares its time out by their phones."""
    for word in hypothesis.words:
        entries, time = entries_of(word), word.start - start
        for entry in entries:
            end = time + word.duration * len(entry.phones) / max(sum(len(own.phones) for own in entries), 1)
            yield Spoken(entry, round(time / FRAME), round(end / FRAME), word.confidence)
            time = end


def tag(name: str, **attributes: object) -> str:
    return f"<{name}{_attributes(attributes)}/>"


def input_status(status: str) -> str:
    return tag("INPUT", STATUS=status, TIME=int(time.time()))


def error(name: str, reason: str) -> str:
    return tag(name, STATUS="ERROR", REASON=reason)


@dataclass(frozen=True, slots=True)
class Layout:
    codes: str = "WLPSC"
    """As `-outcode` has them. Small letters are for partial results and the first pass."""
    has_frames: bool = False
    has_both_scores: bool = False
    escapes: bool = True

    @property
    def has_first_pass(self) -> bool:
        return any(map(str.islower, self.codes))

    def result(self, sentences: Sequence[Sentence]) -> str:
        lines = []
        for rank, (own, words, grammar) in enumerate(sentences, 1):
            scores = {"SCORE": own.score}
            if self.has_both_scores and grammar is None:
                scores |= {"AMSCORE": own.acoustic_score, "LMSCORE": own.lm_score}
            metadata: dict[str, object] = {"RANK": rank, **(scores if "S" in self.codes else {}), "GRAM": grammar}
            lines += self._sentence("SHYPO", metadata, words, is_final=True)
        return "\n".join(["<RECOGOUT>", *lines, "</RECOGOUT>"])

    def first_pass(self, sentence: Sentence, *, frame: int | None = None) -> str:
        """With a `frame`, it is a partial result."""
        metadata: dict[str, object] = {"PASS": 1, "SCORE": sentence.hypothesis.score if "s" in self.codes else None}
        metadata |= {} if frame is None else {"FRAME": frame, "TIME": int(time.time())}
        lines = self._sentence("SHYPO" if frame is None else "PHYPO", metadata, sentence.words, is_final=False)
        return "\n".join(["<RECOGOUT>", *lines, "</RECOGOUT>"])

    def _sentence(
        self, name: str, metadata: dict[str, object], words: Sequence[Spoken], *, is_final: bool
    ) -> list[str]:
        lines = [f"  <{name}{_attributes(metadata)}>"]
        for entry, first, end, confidence in words:
            known = {"W": ("WORD", entry.text), "L": ("CLASSID", entry.token), "P": ("PHONE", " ".join(entry.phones))}
            known["C"] = "CM", f"{confidence:.3f}"
            wanted = (code for code in known if (code if is_final else code.lower()) in self.codes)
            fields: dict[str, object] = dict(map(known.__getitem__, wanted))
            fields |= {"BEGINFRAME": first, "ENDFRAME": max(end - 1, first)} if is_final and self.has_frames else {}
            lines.append(f"    <WHYPO{_attributes(fields, escapes=self.escapes)}/>")
        return [*lines, f"  </{name}>"]


def _attributes(values: dict[str, object], *, escapes: bool = True) -> str:
    texts = {key: f"{own:f}" if isinstance(own, float) else str(own) for key, own in values.items() if own is not None}
    return "".join(f' {key}="{text.translate(_ESCAPES) if escapes else text}"' for key, text in texts.items())
