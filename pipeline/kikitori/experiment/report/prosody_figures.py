"""What a report adds for a model that switches on boundaries."""

from dataclasses import astuple
from typing import Any

import numpy as np

from kikitori.experiment.outcomes import Outcome
from kikitori.experiment.stages.prosody import PredictSwitched
from kikitori.lm.switch_perplexity import summarise_places
from kikitori.prosody.labels import Detections, match_boundaries, read_joints

_REACHES_MS = (100, 40)


def prosody_figures(outcome: Outcome) -> dict[str, Any]:
    stages = [part.prediction for part in outcome.trial.parts if isinstance(part.prediction, PredictSwitched)]
    if not stages:
        return {}
    places = summarise_places(np.sum([own["sums"] for own in outcome.predictions], axis=0))
    figures: dict[str, Any] = {f"{place}_{name}": value for place, own in places.items() for name, value in own.items()}
    if len(stages) == 1:  # each fold has its own
        figures["transitions"] = outcome.predictions[0]["transitions"]
    rows, folder = [row for own in stages for row in own.marks.rows()], outcome.cell.corpora.labels
    if rows and folder and outcome.trial.source == outcome.cell.corpora.test:
        pairs = [
            (read_joints(folder / f"{u.id}.lab"), r["times"]) for u, r in zip(outcome.utterances, rows, strict=True)
        ]
        for reach in _REACHES_MS:
            counts = [astuple(match_boundaries(*pair, within=reach / 1000)) for pair in pairs]
            total = Detections(*np.sum(counts, axis=0).tolist())
            figures |= {
                f"found_in_{reach}_ms": total.found / max(total.boundaries, 1),
                f"inserted_in_{reach}_ms": total.inserted / max(total.boundaries, 1),
                f"found_without_pause_in_{reach}_ms": total.found_without_pause
                / max(total.boundaries_without_pause, 1),
            }
        figures |= {"labelled_boundaries": total.boundaries, "labelled_without_pause": total.boundaries_without_pause}
    return figures
