"""A report's figures for a language model that switches at accent-phrase boundaries."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from kikitori.experiment.outcomes import Outcome
from kikitori.experiment.stages.prosody import MeasureSwitchedPerplexity
from kikitori.lm.switch_perplexity import summarise_positions
from kikitori.prosody.labels import Detections, match_boundaries, read_junctions
from kikitori.text.manifest import Utterance

_TOLERANCES_MS = (100, 40)


def prosody_figures(outcome: Outcome) -> dict[str, Any]:
    """Return a switched model's perplexity by place in the phrase, or nothing for another kind of model.

    If the test set has timed labels, the detector's hit and insertion rates are added.
    """
    stages = [
        part.lm_evaluation for part in outcome.trial.parts if isinstance(part.lm_evaluation, MeasureSwitchedPerplexity)
    ]
    if not stages:
        return {}
    by_place = summarise_positions(np.sum([result["sums"] for result in outcome.lm_results], axis=0))
    figures: dict[str, Any] = {
        f"{place}_{name}": value for place, summary in by_place.items() for name, value in summary.items()
    }
    if len(stages) == 1:  # in a cross-validation, each fold has its own transitions
        figures["transitions"] = outcome.lm_results[0]["transitions"]
    rows = [row for stage in stages for row in stage.marks.rows()]
    corpora = outcome.cell.corpora
    if rows and corpora.labels and outcome.trial.source == corpora.test:
        figures |= _detection_figures(outcome.utterances, rows, corpora.labels)
    return figures


def _detection_figures(utterances: list[Utterance], rows: list[dict[str, Any]], label_folder: Path) -> dict[str, float]:
    pairs = [
        (read_junctions(label_folder / f"{utterance.id}.lab"), row["times"])
        for utterance, row in zip(utterances, rows, strict=True)
    ]
    figures: dict[str, float] = {}
    for tolerance in _TOLERANCES_MS:
        counts = [astuple(match_boundaries(labels, times, within=tolerance / 1000)) for labels, times in pairs]
        total = Detections(*np.sum(counts, axis=0).tolist())
        boundaries = max(total.boundaries, 1)
        boundaries_without_pause = max(total.boundaries_without_pause, 1)
        figures |= {
            f"found_in_{tolerance}_ms": total.found / boundaries,
            f"inserted_in_{tolerance}_ms": total.inserted / boundaries,
            f"found_without_pause_in_{tolerance}_ms": total.found_without_pause / boundaries_without_pause,
        }
    return figures | {"labelled_boundaries": total.boundaries, "labelled_without_pause": total.boundaries_without_pause}
