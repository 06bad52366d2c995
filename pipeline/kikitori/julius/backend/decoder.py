"""The Julius binary as a decoder."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import soundfile

from kikitori.acoustic.hmm.gaussian_folder import JULIUS_SEARCH
from kikitori.acoustic.hmm.model import HmmModel
from kikitori.audio.silence import without_digital_silence
from kikitori.decoder.interface import Pool
from kikitori.errors import KikitoriError
from kikitori.frontend.htk import to_htk
from kikitori.frontend.julius_options import julius_can_compute
from kikitori.julius.backend.files import model_options
from kikitori.julius.backend.process import JuliusProcess, find_julius
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.storage.files import PathLike, atomic_file
from kikitori.transcript.hypothesis import Hypothesis, Word, inverse_normalize, words_of_entry
from kikitori.types import Floats, Seconds

TimedPath: TypeAlias = tuple[Hypothesis, list[tuple[Entry, int, int]]]
"""A transcript, and its entries, each with its first frame and the one after its last."""
CANDIDATES = 30
DICTATION_KIT_OPTIONS = "-b 1500 -b2 100 -s 500 -m 10000 -n 30 -lmp 10 0 -lmp2 10 0".split()
_PRESET_OPTIONS = {"fast": ["-b", "300"], "default": [], "accurate": DICTATION_KIT_OPTIONS}
# We cut out digital silence ourselves, since we can put the times right afterwards.
_FIXED_OPTIONS = "-nostrip -walign -separatescore -fallback1pass".split()
_SHORTEST_AUDIO: Seconds = 0.12
_SCORES = re.compile(r"^score\d+: (\S+)(?: \(AM: (\S+))?", re.MULTILINE)
_ALIGNED_SCORE = re.compile(r"^re-computed AM score: (\S+)", re.MULTILINE)
_TIMED_WORD = re.compile(r"\[\s*(\d+)\s+(\d+)\]\s.*[\[{](\d*)[\]}]$")


@dataclass(frozen=True, slots=True)
class JuliusModel:
    """A language model, ready for Julius."""

    options: list[str]
    entry: Callable[[int], Entry]
    """Each word prints a number, which this turns into our entry."""
    is_automaton: bool = False
    is_rescored: bool = False

    @classmethod
    def from_ngram(cls, am: HmmModel, expanded: BiasedLm, scratch: Path) -> "JuliusModel":
        lm = expanded.model
        if expanded.is_changed:
            expanded.export(scratch / "lm")
            lm = LanguageModel(scratch / "lm", is_temporary=True)
        return cls(model_options(am, lm, scratch), lm.lexicon.__getitem__, is_rescored=expanded.model.has_switch)


class JuliusDecoder:
    def __init__(
        self,
        am: HmmModel,
        prepare: Callable[[Path], JuliusModel],
        *,
        binary: PathLike | None = None,
        preset: str = "default",
        overrides: Mapping[str, float] | None = None,
    ) -> None:
        """`prepare` may write into the folder that it is given, which lasts as long as this decoder."""
        program = str(find_julius(binary))
        self._scratch = tempfile.TemporaryDirectory(prefix="kikitori-")
        self._am, self._lm = am, prepare(Path(self._scratch.name))
        own_beams = JULIUS_SEARCH.split() if am.weights and preset != "fast" else []
        search = [*own_beams, *_PRESET_OPTIONS[preset], *_search_options(overrides or {}, preset, am)]
        if self._lm.is_automaton and (penalty := (overrides or {}).get("word_penalty")):
            search += ["-penalty1", str(penalty), "-penalty2", str(penalty)]
        source = "file" if julius_can_compute(am.features) else "htkparam"
        self._command = [program, *self._lm.options, "-input", source, *_FIXED_OPTIONS, *search]
        # Julius searches harder for a longer list, which must not pass for the work of a switch.
        self._fewest_candidates = CANDIDATES if preset == "accurate" or self._lm.is_rescored else 1
        self.lm_weight = (overrides or {}).get("lm_weight", _usual_weights(preset, am)[0])
        self._processes = Pool(partial(JuliusProcess, am.files.metadata and am.files.metadata.parent))
        with self._processes.borrow() as process:
            process.start(self._command_for(1))  # now, so that a bad model is not blamed on some audio

    def decode(self, samples: Floats, *, nbest: int = 1) -> list[Hypothesis]:
        return [hypothesis for hypothesis, _ in self.paths(samples, nbest=nbest)]

    def paths(self, samples: Floats, *, nbest: int) -> list[TimedPath]:
        rate = self._am.sample_rate
        sound = without_digital_silence(samples, rate=rate)
        if len(sound.samples) < (_SHORTEST_AUDIO + (self._am.context - 1) * self._am.frame_duration) * rate:
            return [(Hypothesis(), [])]
        span = partial(self._am.span_of_frames, sound)
        return list(self._parse(self._run(sound.samples, nbest), span)) or [(Hypothesis(complete=False), [])]

    def close(self) -> None:
        for process in self._processes:
            process.stop()
        self._scratch.cleanup()

    def _command_for(self, nbest: int) -> list[str]:
        return [*self._command, "-n", str(max(nbest, self._fewest_candidates)), "-output", str(nbest)]

    def _run(self, samples: Floats, nbest: int) -> list[str]:
        rate = self._am.sample_rate
        with atomic_file(path := Path(self._scratch.name) / str(threading.get_ident())) as file:
            if julius_can_compute(self._am.features):
                soundfile.write(file, np.round(samples * 32768).clip(-32768, 32767).astype("i2"), rate, format="WAV")
            else:
                file.write(to_htk(self._am.features_of(samples), self._am.features))
        with self._processes.borrow() as process:
            process.start(self._command_for(nbest))
            return process.recognize(path, timeout=120 + 20 * len(samples) / rate)

    def _parse(self, lines: Sequence[str], span: Callable[[int, int], tuple[Seconds, Seconds]]) -> Iterator[TimedPath]:
        starts = [index for index, line in enumerate(lines) if re.match(r"sentence\d+:", line)]
        if not starts and (errors := [line for line in lines if line.lower().startswith("error")]):
            raise KikitoriError(f"Julius could not read the audio: {errors[0]}", "Try --decoder native.")
        fell_back = any("1st pass result" in line for line in lines)
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            block = lines[start:end]
            confidences = next((line.split()[1:] for line in block if line.startswith("cmscore")), [])
            words, entries = list[Word](), list[tuple[Entry, int, int]]()
            for index, timed in enumerate(filter(None, map(_TIMED_WORD.match, block))):
                if timed[3]:
                    confidence = float(confidences[index]) if index < len(confidences) and not fell_back else 0.0
                    entry, first, stop = self._lm.entry(int(timed[3])), int(timed[1]), int(timed[2]) + 1
                    words += words_of_entry(entry, *span(first, stop), min(max(0.0, confidence), 1.0))
                    entries.append((entry, first, stop))
            yield (
                Hypothesis(inverse_normalize(words), *_scores("\n".join(block), fell_back=fell_back), not fell_back),
                entries,
            )


def _scores(block: str, *, fell_back: bool) -> tuple[float, float]:
    """The acoustic and the LM score. Of a first-pass result Julius knows only their sum, until it aligns the words."""
    scores, aligned = _SCORES.search(block), _ALIGNED_SCORE.search(block)
    if not scores:
        return 0.0, 0.0
    acoustic = float(aligned[1] if fell_back and aligned else scores[2] or scores[1])
    return acoustic, float(scores[1]) - acoustic


def _usual_weights(preset: str, am: HmmModel) -> tuple[float, float]:
    return am.weights or ((10, 0) if preset == "accurate" else (8, -2) if am.has_context else (6, 0))


def _search_options(overrides: Mapping[str, float], preset: str, am: HmmModel) -> list[str]:
    options: list[object] = []
    if am.weights or overrides.keys() & {"lm_weight", "word_penalty"}:  # Julius takes the two together
        weight, penalty = _usual_weights(preset, am)
        pair = [overrides.get("lm_weight", weight), overrides.get("word_penalty", penalty)]
        options += ["-lmp", *pair, "-lmp2", *pair]
    for name, option in (("beam", "-bs"), ("max_states", "-b")):
        options += [option, overrides[name]] if name in overrides else []
    return list(map(str, options))
