"""Sort the character errors on the dev sets by their cause. It prints one table, and none of the sets' sentences.

The reference and our text are split where they share a word boundary amid matching characters. The errors of each
stretch that differs go to the first of these causes that applies:

  spelling  Both have the same reading.
  lexicon   A word of the reference's stretch is not in the LM.
  search    Our sentence, with that stretch corrected, scores better under the same acoustic model and LM.
  LM        It fits the sound better, but loses overall.
  sound     All the rest, which includes wrong labels, and clips in which nothing was recognised.

The scores are `WordScorer`'s, so they are close to the search's and leave out any rescorer. A text that a rescorer made
worse therefore counts as an error of the search.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from comparison import markdown
from kikitori.acoustic.topology import Topology
from kikitori.acoustic.whisper.ctc_model import CtcModel
from kikitori.audio.io import read_audio
from kikitori.decoder.speech import Speech
from kikitori.decoder.word_scores import WILDCARD, WordScorer
from kikitori.engine.build import PipelineBuilder
from kikitori.engine.config import RecognizerConfig
from kikitori.engine.pipeline import Pipeline
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.text.manifest import read_manifest
from kikitori.text.normalize import letters_and_digits
from kikitori.text.phones import kana_to_phones
from kikitori.text.tokenizer import tokenize
from kikitori.transcript.hypothesis import Word, entries_of
from kikitori.transcript.postprocess.numbers import inverse_normalize
from kikitori.types import Floats
from systems import READ_SETS, TALK_SETS

CAUSES = ("spelling", "lexicon", "search", "LM", "sound")


class ErrorSorter:
    """Transcribes clips with one pipeline, and counts their errors by cause."""

    def __init__(self, pipeline: Pipeline) -> None:
        assert isinstance(pipeline.am, CtcModel) and pipeline.lm
        self._pipeline = pipeline
        self._am = pipeline.am
        self._lm = pipeline.lm
        self._topology = Topology.for_ctc([*self._am.labels, WILDCARD])
        self._weights = self._am.search_settings("default")

    def count(self, samples: Floats, reference: str) -> Counter[str]:
        """Return the errors of one clip, which is decoded as one utterance."""
        speech = Speech(self._am, samples)
        [best] = self._pipeline.recognize(speech)
        plain_scores = self._am.without_bonus(speech.scores)
        scorer = WordScorer(self._topology, plain_scores, self._lm)
        aligned = scorer.score_text(reference)  # which lets the audio choose among each word's readings
        said = _scored_part([scored.word for scored in aligned] if aligned else _dictionary_words(reference))
        heard = _scored_part(best.words)
        phone_bonus = float(next(iter(speech.scores.chunks))[0, 1] - next(iter(plain_scores.chunks))[0, 1])

        def scores_of(sentence: Sequence[Word]) -> tuple[float, float] | None:
            """Return the acoustic and the total score, or None for a text that is empty or cannot be aligned."""
            if not (words := scorer.score_text(_text(sentence))):
                return None
            acoustic = sum(word.acoustic_score for word in words)
            bonuses = phone_bonus * sum(word.phone_count for word in words) + self._weights["word_penalty"] * len(words)
            lm = self._weights["lm_weight"] * sum(word.lm_log_probability for word in words)
            return acoustic, acoustic + bonuses + lm

        ours = scores_of(heard)
        errors: Counter[str] = Counter()
        for in_said, in_heard in differing_stretches(said, heard):
            corrected = [*heard[: in_heard.start], *said[in_said], *heard[in_heard.stop :]]
            if _sound_alike(said[in_said], heard[in_heard]):
                cause = "spelling"
            elif any(
                entry.token not in self._lm.model.token_ids for word in said[in_said] for entry in entries_of(word)
            ):
                cause = "lexicon"
            else:
                cause = _cause_by_scores(ours, scores_of(corrected))
            errors[cause] += Levenshtein.distance(_text(said[in_said]), _text(heard[in_heard]))
        return errors


def _cause_by_scores(ours: tuple[float, float] | None, corrected: tuple[float, float] | None) -> str:
    if ours is None or corrected is None:
        return "sound"
    if corrected[1] > ours[1]:
        return "search"
    return "LM" if corrected[0] > ours[0] else "sound"


def differing_stretches(said: Sequence[Word], heard: Sequence[Word]) -> Iterator[tuple[slice, slice]]:
    """Yield the shortest runs of whole words in which two sentences differ, as a slice of each."""
    said_starts, heard_starts = (
        {offset: index for index, offset in enumerate(accumulate((len(word.text) for word in words), initial=0))}
        for words in (said, heard)
    )
    joints = {(0, 0), (len(said), len(heard))}
    for block in Levenshtein.opcodes(_text(said), _text(heard)).as_matching_blocks():
        for step in range(block.size + 1):
            if block.a + step in said_starts and block.b + step in heard_starts:
                joints.add((said_starts[block.a + step], heard_starts[block.b + step]))
    for (said_start, heard_start), (said_end, heard_end) in pairwise(sorted(joints)):
        if _text(said[said_start:said_end]) != _text(heard[heard_start:heard_end]):
            yield slice(said_start, said_end), slice(heard_start, heard_end)


def _dictionary_words(text: str) -> tuple[Word, ...]:
    """Split a text into untimed words, each with its usual reading."""
    return inverse_normalize(
        Word(token.text, token.reading, 0, 0, 1, token.pos, _entries=(Entry(token.key, token.text, ()),))
        for token in tokenize(text)
    )


def _scored_part(words: Sequence[Word]) -> list[Word]:
    """Keep only the characters that the error rate counts."""
    return [replace(word, text=text) for word in words if (text := letters_and_digits(word.text))]


def _sound_alike(said: Sequence[Word], heard: Sequence[Word]) -> bool:
    if not all(word.reading for word in (*said, *heard)):
        return False
    said_phones, heard_phones = (kana_to_phones("".join(word.reading for word in side)) for side in (said, heard))
    return bool(said_phones) and said_phones == heard_phones


def _text(words: Sequence[Word]) -> str:
    return "".join(word.text for word in words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of the corpora")
    parser.add_argument("--sets", nargs="+", default=[*TALK_SETS, *READ_SETS], metavar="NAME")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth clip")
    parser.add_argument("--rescorer", metavar="none|NAME|DIR")
    options = parser.parse_args()

    pipeline = PipelineBuilder(RecognizerConfig(rescorer=options.rescorer, punctuation=False)).pipeline
    sorter = ErrorSorter(pipeline)
    rows = [["speech", "clips", "characters", "errors", *(f"{cause} %" for cause in CAUSES)]]
    for name in options.sets:
        clips = read_manifest(options.data / "speech" / name / "manifest.tsv")[:: options.every]
        errors: Counter[str] = Counter()
        for clip in clips:
            errors += sorter.count(read_audio(clip.audio, rate=pipeline.am.sample_rate), clip.text)
        characters = sum(len(letters_and_digits(clip.text)) for clip in clips)
        shares = [f"{100 * errors[cause] / max(errors.total(), 1):.0f}" for cause in CAUSES]
        rows.append([name, str(len(clips)), str(characters), str(errors.total()), *shares])
    print(markdown(rows))


if __name__ == "__main__":
    main()
