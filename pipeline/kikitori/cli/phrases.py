"""`kikitori phrases`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kikitori.cli import options
from kikitori.cli.console import PICTURES, open_output
from kikitori.errors import KikitoriError
from kikitori.storage.files import atomic_file, file_for, write_text

if TYPE_CHECKING:
    from kikitori.prosody.listener import Phrasing

_log = logging.getLogger(__name__)


def phrases(
    inputs: options.Recordings,
    am: options.AcousticModel = None,
    lm: Annotated[Path | None, typer.Option(metavar="DIR", help="For the first pass.  [default: general]")] = None,
    detector: Annotated[
        options.Detector,
        typer.Option(help="network and hmm go by the sound alone. combined adds the words of the first pass."),
    ] = "combined",
    format_name: Annotated[
        Literal["tsv", "textgrid"] | None,
        typer.Option("--format", case_sensitive=False, help="[default: by the output's suffix, or tsv]"),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE|DIR", help="Draw F0, words and boundaries, as PNG, SVG or PDF.")
    ] = None,
    jobs: options.Jobs = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE|DIR", help="A file, or a folder for TextGrids.")
    ] = None,
) -> None:
    """Find the boundaries between accent phrases."""
    from kikitori.acoustic.loading import load_acoustic_model
    from kikitori.audio.io import audio_blocks
    from kikitori.cli.batch import Batch
    from kikitori.lm.model import LanguageModel
    from kikitori.prosody.listener import BoundaryFinder
    from kikitori.text.tables import format_row

    batch = Batch()
    batch.add_inputs(inputs)
    batch.exit_if_none_is_left()
    names_a_grid = output is not None and output.suffix.lower() == ".textgrid"
    as_grids = format_name == "textgrid" or (names_a_grid and not format_name)
    grid_folder = output if as_grids and not names_a_grid and str(output) != "-" else None
    if len(batch.utterances) > 1 and as_grids and not grid_folder:
        raise KikitoriError("textgrid needs a file for each recording.", "Name a folder for them with -o.")
    if len(batch.utterances) > 1 and plot and plot.suffix.lower() in PICTURES:
        raise KikitoriError("a picture shows one recording.", "Give --plot a folder.", plot)

    listener, cores = BoundaryFinder(load_acoustic_model(am), LanguageModel(lm), detector), options.job_count(jobs)
    rate, for_each = listener.am.sample_rate, max(cores // max(len(batch.utterances), 1), 1)
    results = batch.run(
        lambda own, progress: listener.phrasing(audio_blocks(own.audio, None, rate, progress), jobs=for_each),
        jobs=cores,
        title="Listening",
    )
    sources = [*inputs, *(own.audio for own in batch.utterances)]
    with open_output(None if grid_folder else output, inputs=sources, finished=lambda: batch.finished) as write:
        write("" if as_grids else format_row(["id", "time", "probability", "pause"]))
        succeeded = False
        for utterance, found in results:
            succeeded = True
            if not as_grids:
                rows = ([f"{value:.3f}" for value in (b.time, b.probability, b.pause)] for b in found.boundaries)
                write("".join(format_row([utterance.id, *row]) for row in rows))
            elif not grid_folder:
                write(_as_textgrid(found))
            try:
                if grid_folder:
                    write_text(file_for(grid_folder, utterance.id, ".TextGrid"), _as_textgrid(found))
                if plot:
                    _draw(found, utterance.id, plot)
            except KikitoriError as error:
                batch.fail(error)
        if batch.has_failed and not succeeded:
            raise typer.Exit(1)  # and leave an earlier output as it is
    batch.exit_if_any()


def _as_textgrid(found: "Phrasing") -> str:
    from kikitori.transcript.writers.textgrid import textgrid

    tiers = {"words": [(word.start, word.end, word.text) for word in found.words], "phrases": found.phrases()}
    return textgrid(found.duration, tiers, {"boundaries": [(b.time, f"{b.probability:.3f}") for b in found.boundaries]})


def _draw(found: "Phrasing", name: str, target: Path) -> None:
    from kikitori.prosody.plot import LONGEST, plot_phrasing

    path = target if target.suffix.lower() in PICTURES else file_for(target, name, PICTURES[0])
    if found.duration > LONGEST:
        _log.warning("%s shows only the first %d seconds.", path, LONGEST)
    with atomic_file(path) as file:
        file.write(plot_phrasing(found, name, path.suffix[1:].lower()))
