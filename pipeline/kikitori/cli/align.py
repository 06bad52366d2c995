"""`kikitori align`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from kikitori.cli import options
from kikitori.cli.console import open_output
from kikitori.errors import KikitoriError
from kikitori.storage.files import file_for, write_text


def align(
    manifest: Annotated[
        Path, typer.Argument(metavar="MANIFEST.tsv", help="Columns: id, audio, text, and maybe reading.")
    ],
    am: options.AcousticModel = None,
    format_name: Annotated[
        Literal["json", "textgrid", "lab"],
        typer.Option("--format", case_sensitive=False, help="textgrid is for Praat."),
    ] = "json",
    jobs: options.Jobs = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="A file for json; a folder for textgrid and lab.")
    ] = None,
) -> None:
    """Time the words and phones of known transcripts."""
    from kikitori.cli.batch import Batch
    from kikitori.recognizer import Aligner
    from kikitori.text.manifest import Utterance
    from kikitori.transcript.hypothesis import Hypothesis
    from kikitori.transcript.segment import Segment
    from kikitori.transcript.writers.alignments import to_lab, to_textgrid
    from kikitori.transcript.writers.interface import Transcript
    from kikitori.transcript.writers.records import to_json

    batch = Batch()
    batch.add_manifest(manifest, required=("id", "audio", "text"))
    batch.exit_if_none_is_left()
    if format_name != "json" and output is None and len(batch.utterances) > 1:
        raise KikitoriError(f"{format_name} needs a file for each recording.", "Name a folder for them with -o.")
    aligner = Aligner(am=am)

    def job(utterance: Utterance) -> Hypothesis:
        try:
            return aligner.align(utterance.audio, utterance.text, reading=utterance.reading)
        except KikitoriError as error:
            raise (error if error.path else error.at(manifest, utterance.line)) from None

    results = batch.run(lambda utterance, _: job(utterance), jobs=options.job_count(jobs), title="Aligning")
    render, suffix = (to_lab, ".lab") if format_name == "lab" else (to_textgrid, ".TextGrid")
    if format_name != "json" and output:
        for utterance, alignment in results:
            try:
                write_text(file_for(output, utterance.id, suffix), render(alignment))
            except KikitoriError as error:
                batch.fail(error)
    else:
        records = to_json(
            Transcript(utterance.id, [Segment(alignment.words[0].start, alignment.words[-1].end, (alignment,))])
            for utterance, alignment in results
        )
        with open_output(output, inputs=[manifest], finished=lambda: batch.finished) as write:
            for text in records if format_name == "json" else (render(alignment) for _, alignment in results):
                write(text)
    batch.exit_if_any()
