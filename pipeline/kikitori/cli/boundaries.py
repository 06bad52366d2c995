"""What `kikitori lm` does with the boundaries of a labelled text or of a manifest."""

import json
from pathlib import Path

from kikitori.cli.console import open_output
from kikitori.cli.failures import Failures
from kikitori.errors import KikitoriError, OnError
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.model import KIND
from kikitori.lm.switch.transitions import DETECTORS, Transitions
from kikitori.lm.switch_perplexity import summarise_places, switched_scores
from kikitori.text.accent import read_labelled
from kikitori.text.tables import is_table_with

_TITLES = {"all": "in all", "inside": "inside phrases", "boundary": "at boundaries"}


def transitions_from(
    path: Path | None,
    kind: str,
    detector: str | None,
    tolerance: float,
    am: str | None,
    jobs: int,
    on_error: OnError,
) -> Path | Transitions | None:
    """A manifest is listened to, unless it has labels and no detector is named. Other files go on as they are."""
    if path and kind == KIND and is_table_with(path, "audio") and (detector or not is_table_with(path, "accent")):
        from kikitori.phrase_detector import count_transitions

        detector = detector or DETECTORS[0]
        return count_transitions(path, am=am, detector=detector, tolerance=tolerance, jobs=jobs, on_error=on_error)
    if detector or am:
        cure = "Use them with --kind prosody, and give --boundaries a manifest."
        raise KikitoriError("--detector and --am have no speech to listen to.", cure)
    return path


def print_switched_perplexity(
    folder: Path, text: Path, switch: str, tolerance: float, am: str | None, jobs: int, *, as_json: bool
) -> None:
    from kikitori.phrase_detector import mark_manifest
    from kikitori.prosody.switching import detector_of

    model, failures = LanguageModel(folder), Failures()
    model.sides()  # to refuse a model that has none, before any audio is read
    if is_table_with(text, "audio") and not (
        is_table_with(text, "accent") and model.transitions.detector not in DETECTORS
    ):
        detector, on_error = detector_of(model), failures.fail
        texts = list(mark_manifest(text, am=am, detector=detector, tolerance=tolerance, jobs=jobs, on_error=on_error))
    else:
        texts = [marked for _, _, marked in read_labelled(text)]
    if not texts:
        raise KikitoriError("there is no sentence to measure on.", "Add some rows.", text)
    scores = switched_scores(model, texts, switch=switch)
    places, oov_rate = (
        summarise_places(scores.sums()),
        scores.oov_words.sum() / sum(len(own.boundaries) for own in texts),
    )
    with open_output(None) as write:
        if as_json:
            write(json.dumps({**places.pop("all"), "oov_rate": oov_rate, **places}) + "\n")
        else:
            for place, own in places.items():
                if (value := own["perplexity"]) and (base := own["base_perplexity"]):
                    write(
                        f"perplexity {_TITLES[place]} {value:.2f}, {value / base - 1:+.1%} on the base's {base:.2f}\n"
                    )
            write(f"{oov_rate:.2%} of the words are out of the vocabulary, and left out\n")
            write("The switched model is told where the boundaries are, and the base model is not.\n")
    failures.exit_if_any()
