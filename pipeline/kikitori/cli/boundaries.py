"""The parts of `kikitori lm` that use accent-phrase boundaries, from a labelled text or from a manifest."""

import json
from pathlib import Path

from kikitori.cli.console import open_output
from kikitori.cli.failures import Failures
from kikitori.errors import KikitoriError, OnError
from kikitori.lm.model import LanguageModel
from kikitori.lm.switch.model import KIND
from kikitori.lm.switch.transitions import DETECTORS, Transitions
from kikitori.lm.switch_perplexity import score_with_boundaries, summarise_positions
from kikitori.text.accent import read_labelled
from kikitori.text.tables import is_table_with

_POSITION_TITLES = {"all": "in all", "inside": "inside phrases", "boundary": "at boundaries"}


def resolve_transitions(
    path: Path | None,
    kind: str,
    detector: str | None,
    tolerance: float,
    am: str | None,
    jobs: int,
    on_error: OnError,
) -> Path | Transitions | None:
    """Turn `--boundaries` into what `train_lm` takes.

    Boundaries are detected in a manifest's audio, unless it has labels and no detector is named. The path of any other
    file is returned as it is.
    """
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
    """Print a prosody model's perplexity when it is told the boundaries of `text`, beside that of its base model."""
    from kikitori.phrase_detector import mark_manifest
    from kikitori.prosody.switching import detector_of

    model = LanguageModel(folder)
    failures = Failures()
    model.switch_scorers()  # raises if the model has no switch, before any audio is read
    has_audio = is_table_with(text, "audio")
    prefers_labels = has_audio and is_table_with(text, "accent") and model.transitions.detector not in DETECTORS
    if has_audio and not prefers_labels:
        detector = detector_of(model)
        detected = mark_manifest(text, am=am, detector=detector, tolerance=tolerance, jobs=jobs, on_error=failures.fail)
        texts = list(detected)
    else:
        texts = [marked for _, _, marked in read_labelled(text)]
    if not texts:
        raise KikitoriError("there is no sentence to measure on.", "Add some rows.", text)
    scores = score_with_boundaries(model, texts, switch=switch)
    by_position = summarise_positions(scores.sums())
    oov_rate = scores.oov_words.sum() / sum(len(marked.boundaries) for marked in texts)
    with open_output(None) as write:
        if as_json:
            overall = by_position.pop("all")
            write(json.dumps({**overall, "oov_rate": oov_rate, **by_position}) + "\n")
        else:
            for position, summary in by_position.items():
                switched = summary["perplexity"]
                base = summary["base_perplexity"]
                if switched and base:
                    title = _POSITION_TITLES[position]
                    write(f"perplexity {title} {switched:.2f}, {switched / base - 1:+.1%} on the base's {base:.2f}\n")
            write(f"{oov_rate:.2%} of the words are out of the vocabulary, and left out\n")
            write("The switched model is told where the boundaries are, and the base model is not.\n")
    failures.exit_if_any()
