"""`kikitori am`."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from kikitori.cli import options

app = typer.Typer(no_args_is_help=True, help="Acoustic models.")
_log = logging.getLogger(__name__)


@app.command()
def get(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME|DIR]", help="As for --am.  [default: all that the three presets need]"),
    ] = None,
) -> None:
    """Download and prepare a model, so that it works offline, and print the folder that holds it."""
    from kikitori.acoustic.download import PUBLISHED, fetch_model
    from kikitori.acoustic.model import PRESETS
    from kikitori.cache import cache_folder
    from kikitori.files import check_can_write_folder
    from kikitori.recognizer import Recognizer

    if name in PUBLISHED:
        return print(fetch_model(name))
    check_can_write_folder(cache_folder())
    for preset in PRESETS:
        Recognizer(am=name, preset=preset).close()
    print(cache_folder())


@app.command()
def train(
    manifests: Annotated[list[Path], typer.Argument(metavar="MANIFEST.tsv...", help="With id, audio and text.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder to write.")],
    encoder: Literal["whisper-tiny", "whisper-base", "whisper-small"] = "whisper-small",
    copies: Annotated[int, typer.Option(min=0, metavar="N", help="Altered copies of each clip.")] = 5,
    epochs: Annotated[int, typer.Option(min=1, metavar="N")] = 8,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 0,
    dev: Annotated[
        Path | None, typer.Option(metavar="MANIFEST.tsv", help="Report the phone errors on this after each epoch.")
    ] = None,
    work: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For features and checkpoints.  [default: DIR/work]")
    ] = None,
    jobs: options.Jobs = None,
) -> None:
    """Train a phone head on Whisper's encoder. If it is stopped, the same command goes on."""
    from kikitori.cli.batch import Batch
    from kikitori.training.train import Recipe, train_head

    batch, work = Batch(), work or output / "work"
    recipe = Recipe(encoder, copies, epochs, seed)
    train_head(manifests, output, recipe, work=work, dev=dev, jobs=options.job_count(jobs), on_error=batch.fail)
    _log.info("Done. Use it with --am %s. Only further training needs %s.", output, work)
    if batch.has_failed:
        raise typer.Exit(1)
