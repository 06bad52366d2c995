"""`kikitori am`."""

from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Acoustic models.")


@app.command()
def get(name: Annotated[str, typer.Argument(help="julius-ptm or julius-mono.")]) -> None:
    """Download a published model, and print its folder."""
    from kikitori.acoustic.download import fetch_model

    print(fetch_model(name))
