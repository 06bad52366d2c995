"""The Julius binary as a decoder."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from kikitori.acoustic.hmm.gaussian_folder import JULIUS_SEARCH
from kikitori.acoustic.hmm.model import HmmModel
from kikitori.acoustic.model import FrameSpan
from kikitori.audio.silence import without_digital_silence
from kikitori.decoder.interface import Decoder, DecodeSession
from kikitori.decoder.pool import Pool
from kikitori.decoder.session import RedecodingSession
from kikitori.decoder.speech import Speech
from kikitori.engine.config import RecognizerConfig
from kikitori.errors import KikitoriError
from kikitori.frontend.htk import to_htk
from kikitori.frontend.julius_options import julius_can_compute
from kikitori.julius.backend.files import model_options
from kikitori.julius.backend.process import JuliusProcess, find_julius
from kikitori.lm.lexicon.dictionary import Entry
from kikitori.lm.model import LanguageModel
from kikitori.names.biased_model import BiasedLm
from kikitori.storage.files import PathLike, atomic_file
from kikitori.transcript.hypothesis import Hypothesis, TimedEntry, Word, words_of_entry
from kikitori.transcript.postprocess.numbers import inverse_normalize
from kikitori.types import Floats, Seconds

CANDIDATES = 30
"""The length of an N-best list that is to be rescored or filtered."""
DICTATION_KIT_OPTIONS = "-b 1500 -b2 100 -s 500 -m 10000 -n 30 -lmp 10 0 -lmp2 10 0".split()
_PRESET_OPTIONS = {"fast": ["-b", "300"], "default": [], "accurate": DICTATION_KIT_OPTIONS}
# We cut out digital silence ourselves, since we can put the times right afterwards.
_FIXED_OPTIONS = "-nostrip -walign -separatescore -fallback1pass".split()
_MIN_DURATION: Seconds = 0.12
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
    def from_ngram(cls, am: HmmModel, biased_lm: BiasedLm, scratch: Path) -> "JuliusModel":
        """Prepare an n-gram. One with lists of names is first exported to `scratch`."""
        lm = biased_lm.model
        if biased_lm.is_changed:
            biased_lm.export(scratch / "lm")
            lm = LanguageModel(scratch / "lm", is_temporary=True)
        return cls(model_options(am, lm, scratch), lm.lexicon.__getitem__, is_rescored=biased_lm.model.has_switch)


class JuliusDecoder(Decoder):
    """Runs a Julius process for each thread that decodes. Its hypotheses carry their timed entries."""

    def __init__(
        self, am: HmmModel, prepare: Callable[[Path], JuliusModel], binary: PathLike | None, config: RecognizerConfig
    ) -> None:
        """`prepare` may write into the folder that it is given, which lasts as long as this decoder."""
        program = str(find_julius(binary))
        self._am = am
        self._scratch = tempfile.TemporaryDirectory(prefix="kikitori-")
        self._lm = prepare(Path(self._scratch.name))

        preset = config.preset
        model_beams = JULIUS_SEARCH.split() if am.weights and preset != "fast" else []
        search = [*model_beams, *_PRESET_OPTIONS[preset], *_search_options(config.search_overrides, preset, am)]
        if self._lm.is_automaton and config.word_penalty:
            search += ["-penalty1", str(config.word_penalty), "-penalty2", str(config.word_penalty)]
        source = "file" if julius_can_compute(am.features) else "htkparam"
        self._command = [program, *self._lm.options, "-input", source, *_FIXED_OPTIONS, *search]
        # Julius searches harder for a longer list, and that gain must not pass for the work of a switch.
        self._min_candidates = CANDIDATES if preset == "accurate" or self._lm.is_rescored else 1
        self.lm_weight = config.lm_weight or _default_weights(preset, am)[0]

        self._processes = Pool(partial(JuliusProcess, am.files.metadata and am.files.metadata.parent))
        with self._processes.borrow() as process:
            process.start(self._command_for(1))  # now, so that a bad model is not blamed on some audio

    def decode(self, speech: Speech, *, nbest: int = 1) -> list[Hypothesis]:
        rate = self._am.sample_rate
        excerpt = without_digital_silence(speech.samples, rate=rate)
        if len(excerpt.samples) < (_MIN_DURATION + (self._am.context - 1) * self._am.frame_duration) * rate:
            return [Hypothesis()]
        span = partial(self._am.span_of_frames, excerpt)
        return list(self._parse(self._run(excerpt.samples, nbest), span)) or [Hypothesis(complete=False)]

    def start(self) -> DecodeSession:
        return RedecodingSession(self, self._am, lambda speech: self.decode(speech)[0])

    def close(self) -> None:
        for process in self._processes:
            process.stop()
        self._scratch.cleanup()

    def _command_for(self, nbest: int) -> list[str]:
        return [*self._command, "-n", str(max(nbest, self._min_candidates)), "-output", str(nbest)]

    def _run(self, samples: Floats, nbest: int) -> list[str]:
        """Give Julius the audio, or our features where it cannot compute them, and return the lines that it prints."""
        rate = self._am.sample_rate
        path = Path(self._scratch.name) / str(threading.get_ident())
        with atomic_file(path) as file:
            if julius_can_compute(self._am.features):
                soundfile.write(file, np.round(samples * 32768).clip(-32768, 32767).astype("i2"), rate, format="WAV")
            else:
                file.write(to_htk(self._am.extract_features(samples), self._am.features))
        with self._processes.borrow() as process:
            process.start(self._command_for(nbest))
            return process.recognize(path, timeout=120 + 20 * len(samples) / rate)

    def _parse(self, lines: Sequence[str], span: FrameSpan) -> Iterator[Hypothesis]:
        starts = [index for index, line in enumerate(lines) if re.match(r"sentence\d+:", line)]
        errors = [line for line in lines if line.lower().startswith("error")]
        if errors and not starts:
            raise KikitoriError(f"Julius could not read the audio: {errors[0]}", "Try --decoder native.")
        fell_back = any("1st pass result" in line for line in lines)
        for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
            yield self._parse_sentence(lines[start:end], span, fell_back=fell_back)

    def _parse_sentence(self, lines: Sequence[str], span: FrameSpan, *, fell_back: bool) -> Hypothesis:
        confidences = next((line.split()[1:] for line in lines if line.startswith("cmscore")), [])
        words: list[Word] = []
        path = []
        for index, match in enumerate(filter(None, map(_TIMED_WORD.match, lines))):
            first_frame, last_frame, number = match.groups()
            if number:
                timed = TimedEntry(self._lm.entry(int(number)), int(first_frame), int(last_frame) + 1)
                confidence = float(confidences[index]) if index < len(confidences) and not fell_back else 0.0
                times = span(timed.start_frame, timed.end_frame)
                words += words_of_entry(timed.entry, *times, min(max(0.0, confidence), 1.0))
                path.append(timed)
        scores = _parse_scores("\n".join(lines), fell_back=fell_back)
        return Hypothesis(inverse_normalize(words), *scores, complete=not fell_back, _path=tuple(path))


def _parse_scores(output: str, *, fell_back: bool) -> tuple[float, float]:
    """Return the acoustic and the LM score. Of a first-pass result Julius knows only their sum, until it aligns it."""
    scores = _SCORES.search(output)
    if not scores:
        return 0.0, 0.0
    aligned = _ALIGNED_SCORE.search(output)
    acoustic = float(aligned[1] if fell_back and aligned else scores[2] or scores[1])
    return acoustic, float(scores[1]) - acoustic


def _default_weights(preset: str, am: HmmModel) -> tuple[float, float]:
    """Return the LM weight and the word penalty: the model's, the dictation kit's, or Julius's defaults."""
    if am.weights:
        return am.weights
    if preset == "accurate":
        return 10, 0
    return (8, -2) if am.has_context else (6, 0)


def _search_options(overrides: Mapping[str, float], preset: str, am: HmmModel) -> list[str]:
    options: list[object] = []
    if am.weights or overrides.keys() & {"lm_weight", "word_penalty"}:  # Julius takes the two together
        weight, penalty = _default_weights(preset, am)
        pair = [overrides.get("lm_weight", weight), overrides.get("word_penalty", penalty)]
        options += ["-lmp", *pair, "-lmp2", *pair]
    for name, option in (("beam", "-bs"), ("max_states", "-b")):
        if name in overrides:
            options += [option, overrides[name]]
    return list(map(str, options))
