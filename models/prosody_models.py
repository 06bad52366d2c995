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
from kikitori.decoder.speech import Speech
from kikitori.frontend.pitch import Pitch, track_pitch
from kikitori.lm.switch import transitions
from kikitori.phrase_detector import build_boundary_finder
from kikitori.prosody import detection
from kikitori.prosody.accent_hmm import AccentHmm, mora_codes, states_of_phrase
from kikitori.prosody.features import mora_features
from kikitori.prosody.marking import TOLERANCE, align_morae, mark_transcript
from kikitori.prosody.morae import Mora
from kikitori.prosody.wording import WordingModel, traits_of
from kikitori.storage.files import atomic_file
from kikitori.text.accent import MarkedText, read_labelled
from kikitori.text.manifest import Utterance, read_manifest
from kikitori.text.token import Token
from kikitori.text.tokenizer import spoken_sentences
from kikitori.threads import submit_in_order
from kikitori.types import Floats

_HOLD_OUT_EVERY = 10
_JOBS = 2
# Clips with no speaker's id weigh as if they came from this many voices.
_UNKNOWN_SPEAKERS = 5


@dataclass(frozen=True, slots=True)
class AlignedClip:
    """A training recording with its acoustic scores, its F0, and the times of its transcript's morae."""

    utterance: Utterance
    samples: Floats
    scores: FrameScores
    morae: list[Mora]
    pitch: Pitch

    @classmethod
    def from_utterance(cls, utterance: Utterance, am: AcousticModel) -> "AlignedClip":
        """Read and force-align an utterance. `morae` is empty if the alignment fails."""
        samples = read_audio(utterance.audio, rate=am.sample_rate)
        scores = am.score(samples).materialized()
        pitch = track_pitch(samples, rate=am.sample_rate)
        return cls(utterance, samples, scores, align_morae(utterance.text, am, scores), pitch)

    def realign(self, am: AcousticModel) -> "AlignedClip":
        """Return a copy whose morae are timed by another model.

        CTC and HMMs put the edges of a mora in different places, and a detector must serve both.
        """
        scores = am.score(self.samples).materialized()
        return replace(self, morae=align_morae(self.utterance.text, am, scores))

    @property
    def words(self) -> list[Token]:
        """The words of the transcript."""
        return [word for sentence in spoken_sentences(self.utterance.text) for word in sentence]

    def boundary_labels(self, wording: WordingModel) -> Floats:
        """Return the model-labelled probability of a boundary before each mora, from the text. A pause makes it 1."""
        by_text = expit(detection.log_odds_by_wording(wording, self.words, self.morae))
        return np.where(detection.follows_pause(self.morae), 1, by_text)

    def hmm_states(self, boundaries: Floats, accents: AccentModel) -> list[int]:
        """Return the accent HMM's state at each mora, from the likely boundaries and each phrase's best nucleus."""
        traits = traits_of(self.words)
        inner_edges = np.flatnonzero(boundaries[1:] >= detection.BOUNDARY_THRESHOLD) + 1
        states: list[int] = []
        for start, stop in pairwise([0, *inner_edges, len(self.morae)]):
            mora_counts = Counter(mora.word for mora in self.morae[start:stop])
            nucleus = accents.predict_nucleus([traits[word] for word in mora_counts], list(mora_counts.values()))
            states += states_of_phrase(stop - start, nucleus)
        return states


def report_on_held_out_text(labelled: Labelled) -> None:
    """Log how well the text models, which label the speech, do on sentences that they were not trained on."""
    held_out = labelled[::_HOLD_OUT_EVERY]
    training = [sentence for index, sentence in enumerate(labelled) if index % _HOLD_OUT_EVERY]
    wording = train_wording(training)
    accents = AccentModel(training)
    predicted = np.concatenate([wording.log_odds(text.words)[1:] > 0 for _, text in held_out])
    is_boundary = np.concatenate([text.boundaries[1:] for _, text in held_out]) > 0
    is_right_nucleus = [
        accents.predict_nucleus(traits, mora_counts) == nucleus
        for traits, mora_counts, nucleus in phrases_in_words(held_out)
    ]
    logging.info(
        "Held-out text: %.1f%% of boundaries, %.1f%% insertions, %.1f%% of nuclei.",
        100 * (predicted & is_boundary).sum() / is_boundary.sum(),
        100 * (predicted & ~is_boundary).sum() / is_boundary.sum(),
        100 * np.mean(is_right_nucleus),
    )


def train_detectors(labelled: Labelled, clips: Sequence[AlignedClip]) -> detection.Detectors:
    """Train the text models, label the clips with them, and fit the accent HMM and the network to those labels."""
    from phrase_network import fit_network

    wording = train_wording(labelled)
    accents = AccentModel(labelled)
    labels = [clip.boundary_labels(wording) for clip in clips]
    hmm = AccentHmm.fit(
        (mora_codes(clip.morae, clip.pitch), clip.hmm_states(boundaries, accents))
        for clip, boundaries in zip(clips, labels, strict=True)
    )
    # A speaker's share of the samples grows only with the square root of their clips.
    clip_counts = Counter(clip.utterance.speaker for clip in clips)
    clip_counts[""] //= _UNKNOWN_SPEAKERS
    weights = np.array([clip_counts[clip.utterance.speaker] ** -0.5 for clip in clips])
    network = fit_network([mora_features(clip.morae, clip.pitch) for clip in clips], labels, weights)
    return detection.Detectors(hmm, network, wording)


def save_detectors(detectors: detection.Detectors) -> None:
    """Replace the bundled detectors. All but the HMM are stored in half precision."""
    arrays = {
        f"{model} {name}": array.astype(np.float32 if model == "hmm" else np.float16)
        for model, parameters in asdict(detectors).items()
        for name, array in parameters.items()
    }
    packed = io.BytesIO()
    np.savez_compressed(packed, **arrays)
    with atomic_file(detection.BUNDLED) as file:
        file.write(packed.getvalue())


def count_default_transitions(clips: Sequence[AlignedClip], am: AcousticModel) -> transitions.Transitions:
    """Count the transitions at the boundaries that the default bundled detector finds in the clips."""
    finder = build_boundary_finder(am, None, transitions.DETECTORS[0])

    def mark(clip: AlignedClip) -> MarkedText:
        candidates = finder.analyse(Speech(am, clip.samples, clip.scores)).candidates
        return mark_transcript(clip.utterance.text, clip.morae, candidates, TOLERANCE)

    return transitions.Transitions.count(map(mark, clips), finder.detector)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--gaussian", default="julius-ptm", help="A second acoustic model, to time the morae its way.")
    options = parser.parse_args()
    data = options.data
    logging.basicConfig(level=logging.INFO, format="%(message)s")

    labelled = [(phrases, marked) for _, phrases, marked in read_labelled(data / "text/accent-phrases.tsv")]
    report_on_held_out_text(labelled)
    am = load_acoustic_model(None)
    utterances = read_manifest(data / "speech/train-commonvoice/manifest.tsv")
    alignments = submit_in_order(lambda utterance: AlignedClip.from_utterance(utterance, am), utterances, _JOBS)
    aligned = (job.result() for _, job in alignments)
    clips = [clip for clip in aligned if clip.morae]
    logging.info("%d clips were aligned.", len(clips))
    gaussian = load_acoustic_model(options.gaussian)
    realigned = (job.result() for _, job in submit_in_order(lambda clip: clip.realign(gaussian), clips, _JOBS))
    save_detectors(train_detectors(labelled, [*clips, *(clip for clip in realigned if clip.morae)]))
    count_default_transitions(clips, am).save(transitions.BUNDLED)


if __name__ == "__main__":
    main()
