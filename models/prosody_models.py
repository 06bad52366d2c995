"""Train the detectors of accent phrases, and count the default transitions with one of them. No JSUT audio is read."""

import argparse
import io
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import expit

from accent_text import AccentModel, Labelled, phrases_in_words, train_wording
from kikitori.acoustic.loading import load_acoustic_model
from kikitori.acoustic.model import AcousticModel, FrameScores
from kikitori.audio.io import read_audio
from kikitori.frontend.pitch import Pitch, track_pitch
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch import transitions
from kikitori.prosody import detection
from kikitori.prosody.accent_hmm import AccentHmm, mora_codes, states_of_phrase
from kikitori.prosody.features import mora_features
from kikitori.prosody.listener import BoundaryFinder
from kikitori.prosody.marking import TOLERANCE, align_morae, mark_transcript
from kikitori.prosody.morae import Mora
from kikitori.prosody.wording import WordingModel, traits_of
from kikitori.storage.files import atomic_file
from kikitori.text.accent import read_labelled
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.text.token import Token
from kikitori.text.tokenizer import spoken_sentences
from kikitori.threads import submit_in_order
from kikitori.types import Floats

_ONE_HELD_OUT_IN = 10
# Clips with no speaker's id weigh as if they came from this many voices.
_UNKNOWN_SPEAKERS = 5


@dataclass(frozen=True, slots=True)
class Clip:
    utterance: Utterance
    samples: Floats
    scores: FrameScores
    morae: list[Mora]
    pitch: Pitch

    @classmethod
    def aligned(cls, utterance: Utterance, am: AcousticModel) -> "Clip":
        samples = read_audio(utterance.audio, rate=am.sample_rate)
        scores, pitch = am.score(samples).materialized(), track_pitch(samples, rate=am.sample_rate)
        return cls(utterance, samples, scores, align_morae(utterance.text, am, scores), pitch)

    def timed_by(self, am: AcousticModel) -> "Clip":
        """CTC and HMMs put the edges of a mora in different places, and a detector must serve both."""
        return replace(self, morae=align_morae(self.utterance.text, am, am.score(self.samples).materialized()))

    @property
    def words(self) -> list[Token]:
        return [word for sentence in spoken_sentences(self.utterance.text) for word in sentence]

    def boundaries(self, wording: WordingModel) -> Floats:
        """Model-labelled: how likely the text makes a boundary before each mora. A pause makes one certain."""
        by_text = expit(detection.log_odds_by_wording(wording, self.words, self.morae))
        return np.where(detection.follows_pause(self.morae), 1, by_text)

    def states(self, boundaries: Floats, accents: AccentModel) -> list[int]:
        traits, states = traits_of(self.words), list[int]()
        for first, end in pairwise([0, *np.flatnonzero(boundaries[1:] >= detection.LIKELY) + 1, len(self.morae)]):
            lengths = Counter(mora.word for mora in self.morae[first:end])
            nucleus = accents.nucleus([traits[word] for word in lengths], list(lengths.values()))
            states += states_of_phrase(end - first, nucleus)
        return states


def report_on_held_out_text(labelled: Labelled) -> None:
    held, rest = labelled[::_ONE_HELD_OUT_IN], [own for at, own in enumerate(labelled) if at % _ONE_HELD_OUT_IN]
    wording, accents = train_wording(rest), AccentModel(rest)
    found = np.concatenate([wording.log_odds(text.words)[1:] > 0 for _, text in held])
    true = np.concatenate([text.boundaries[1:] for _, text in held]) > 0
    right = np.mean([accents.nucleus(*phrase) == nucleus for *phrase, nucleus in phrases_in_words(held)])  # type: ignore[arg-type]
    shares = (100 * own.sum() / true.sum() for own in (found & true, found & ~true))
    logging.info("Held-out text: %.1f%% of boundaries, %.1f%% insertions, %.1f%% of nuclei.", *shares, 100 * right)


def train_detectors(labelled: Labelled, clips: Sequence[Clip]) -> detection.Detectors:
    from phrase_network import fit_network

    wording, accents = train_wording(labelled), AccentModel(labelled)
    labels = [clip.boundaries(wording) for clip in clips]
    hmm = AccentHmm.fit(
        (mora_codes(c.morae, c.pitch), c.states(own, accents)) for c, own in zip(clips, labels, strict=True)
    )
    sizes = Counter(clip.utterance.speaker for clip in clips)
    sizes[""] //= _UNKNOWN_SPEAKERS
    weights = np.array([sizes[clip.utterance.speaker] ** -0.5 for clip in clips])
    network = fit_network([mora_features(clip.morae, clip.pitch) for clip in clips], labels, weights)
    return detection.Detectors(hmm, network, wording)


def save(detectors: detection.Detectors) -> None:
    arrays = {
        f"{model} {name}": array.astype(np.float32 if model == "hmm" else np.float16)
        for model, own in asdict(detectors).items()
        for name, array in own.items()
    }
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    with atomic_file(detection.BUNDLED) as file:
        file.write(packed.getvalue())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--gaussian", default="julius-ptm", help="A second acoustic model, to time the morae its way.")
    options = parser.parse_args()
    data = options.data
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    labelled = [(phrases, marked) for _, phrases, marked in read_labelled(data / "text/accent-phrases.tsv")]
    report_on_held_out_text(labelled)
    am, utterances = load_acoustic_model(None), read_manifest(data / "speech/train-commonvoice/manifest.tsv")
    aligned = (job.result() for _, job in submit_in_order(lambda own: Clip.aligned(own, am), utterances, 2))
    clips = [clip for clip in aligned if clip.morae]
    logging.info("%d clips were aligned.", len(clips))
    gaussian = load_acoustic_model(options.gaussian)
    retimed = (job.result() for _, job in submit_in_order(lambda clip: clip.timed_by(gaussian), clips, 2))
    save(train_detectors(labelled, [*clips, *(clip for clip in retimed if clip.morae)]))

    listener = BoundaryFinder(am, LanguageModel(), transitions.DETECTORS[0])
    marked = (
        mark_transcript(c.utterance.text, c.morae, listener.hear(c.samples, c.scores)[2], TOLERANCE) for c in clips
    )
    transitions.Transitions.count(marked, listener.detector).save(transitions.BUNDLED)


if __name__ == "__main__":
    main()
