"""`kikitori transcribe`."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from kikitori.cli import options
from kikitori.cli.console import open_output
from kikitori.cli.names import by_slot, load_lists
from kikitori.errors import KikitoriError

_RERANKED = 10
_log = logging.getLogger(__name__)


def transcribe(
    inputs: options.AnyRecordings = None,
    am: options.AcousticModel = None,
    lm: options.LanguageModel = None,
    jconf: options.Jconf = None,
    words: options.Words = None,
    abbreviations: options.Abbreviations = "learned",
    words_weight: options.WordsWeight = 1.0,
    decoder: options.Decoder = "native",
    julius: options.Julius = None,
    format_name: Annotated[
        Literal["txt", "tsv", "json", "srt", "vtt", "ctm"] | None,
        typer.Option("--format", help="[default: by the output's suffix, or tsv for a manifest and txt for audio]"),
    ] = None,
    nbest: Annotated[int, typer.Option(min=1, metavar="N", help="Transcripts for each recording.")] = 1,
    split_channels: Annotated[bool, typer.Option("--split-channels", help="A transcript for each channel.")] = False,
    preset: options.Preset = "default",
    punctuation: options.Punctuation = None,
    switch: options.Switch = None,
    strictness: options.Strictness = None,
    parse: Annotated[bool, typer.Option("--parse", help="Add dependency trees to the JSON.")] = False,
    parse_model: Annotated[
        Path | None, typer.Option(metavar="DIR", help="From `dependency train`.  [default: the bundled network]")
    ] = None,
    parse_weight: Annotated[
        float, typer.Option(min=0, max=1000, metavar="X", help="Re-rank the best transcripts by their trees' scores.")
    ] = 0.0,
    lm_weight: Annotated[float | None, typer.Option(help="The weight of the language model.")] = None,
    word_penalty: Annotated[float | None, typer.Option(help="Added for each word; above 0 gives more words.")] = None,
    beam: Annotated[float | None, typer.Option(help="Drop paths this far below the best, in log10.")] = None,
    max_states: Annotated[int | None, typer.Option(min=1, help="The most HMM states to keep on a frame.")] = None,
    jobs: options.Jobs = None,
    output: options.Output = None,
) -> None:
    """Recognise speech."""
    from kikitori.cli.batch import Batch, is_manifest
    from kikitori.julius.jconf.options import Jconf
    from kikitori.julius.jconf.recordings import recordings
    from kikitori.recognizer import Recognizer
    from kikitori.text.manifest import Utterance
    from kikitori.transcript.hypothesis import Hypothesis
    from kikitori.transcript.writers.formats import TRANSCRIPT_FORMATS, to_json

    if not inputs and not jconf:
        raise typer.BadParameter("name some audio, or a manifest.", param_hint="AUDIO")
    inputs = list(recordings(inputs or (), Jconf(jconf or ())))
    has_ids = split_channels or any(path.is_dir() or is_manifest(path) for path in inputs)
    suffix = output.suffix[1:].lower() if output else ""
    usual = "json" if parse else "tsv" if has_ids else "txt"
    chosen = format_name or (suffix if suffix in TRANSCRIPT_FORMATS else usual)
    if parse and chosen != "json":
        raise KikitoriError(f"{chosen} has no place for a tree.", "Use --parse with --format json.")
    batch = Batch()
    batch.add_inputs(inputs, needs_own_ids=chosen != "txt")
    channels = batch.split_channels() if split_channels else {}
    if nbest > 1 and chosen in ("srt", "vtt", "ctm"):
        raise KikitoriError(f"{chosen} holds one transcript of a recording.", "Use --nbest with txt, tsv or json.")
    if len(batch.utterances) > 1 and chosen in ("srt", "vtt"):
        raise KikitoriError("subtitles are for one recording.", "Transcribe one at a time, or use json or ctm.")
    batch.exit_if_none_is_left()

    parser = None
    if parse or parse_weight:
        from kikitori.dependency.parser import DependencyParser

        parser = DependencyParser(parse_model)
    recognizer = Recognizer(
        am=am,
        lm=lm,
        jconf=jconf or (),
        words=load_lists(words, abbreviations, words_weight, batch.fail),
        decoder=decoder,
        julius=julius,
        preset=preset,
        punctuation=punctuation,
        switch=switch,
        strictness=strictness,
        lm_weight=lm_weight,
        word_penalty=word_penalty,
        beam=beam,
        max_states=max_states,
    )

    def results() -> Iterator[tuple[str, list[Hypothesis]]]:
        cores = options.job_count(jobs)
        for_each = max(cores // max(len(batch.utterances), 1), 1)

        def listen(utterance: Utterance, progress: Callable[[float], None]) -> list[Hypothesis]:
            count = max(nbest, _RERANKED) if parse_weight else nbest
            channel = channels.get(utterance.id)
            heard = recognizer.nbest(utterance.audio, count, channel=channel, jobs=for_each, progress=progress)
            return parser.rerank(heard, parse_weight)[:nbest] if parser and parse_weight else heard

        done = batch.run(listen, jobs=cores, title="Listening")
        succeeded = False
        for utterance, hypotheses in done:
            if hypotheses[0].matched is False:
                _log.warning("%s: no match.", utterance.audio)
            elif not hypotheses[0].complete:
                _log.warning(
                    "%s: the search reached no end of a sentence, so this is its best so far.", utterance.audio
                )
            succeeded = True
            yield utterance.id, hypotheses
        if output and batch.has_failed and not succeeded:
            raise typer.Exit(1)  # and leave an earlier output as it is

    lists = [path for paths in by_slot(words or ()).values() for path in paths]
    sources = [*inputs, *lists, *(jconf or ()), *(own.audio for own in batch.utterances)]
    with recognizer, open_output(output, inputs=sources, finished=lambda: batch.finished) as write:
        render = partial(to_json, parser=parser) if parse else TRANSCRIPT_FORMATS[chosen]
        for text in render(results(), ranked=nbest > 1):
            write(text)
    batch.exit_if_any()
