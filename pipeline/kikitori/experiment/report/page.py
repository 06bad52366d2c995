"""The report as one HTML page, with its plots and its audio inside."""

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import soundfile

from kikitori.errors import KikitoriError
from kikitori.experiment.report.results import Json
from kikitori.experiment.stages.scores import Shard
from kikitori.experiment.stages.stage import Stage
from kikitori.storage.files import write_text
from kikitori.types import Seconds

NAME = "report.html"
_SAMPLE_RATE = 16000
_MAX_EXCERPT: Seconds = 30


@dataclass(frozen=True, eq=False)
class Page(Stage):
    """The stage that draws the page.

    It is cached because drawing takes longer than all else in a run that finds its figures in the cache.
    """

    kind = "page"
    results: Json
    sounds: Mapping[tuple[int, str], Shard]
    """The recordings to embed, each as a shard of one, by the number of a system and the id of an utterance."""

    def identity(self) -> object:
        return [self.results, [sound.identity() for sound in self.sounds.values()]]

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.experiment.report.plots import speed_plot, sweep_plots

        page = render(
            "page.html",
            results=self.results,
            sweeps=sweep_plots(self.results),
            speeds=[speed_plot(self.results, condition) for condition in self.results["conditions"]],
            sounds={key: _encode_mp3(sound) for key, sound in self.sounds.items()},
        )
        write_text(folder / NAME, page)
        return {}


def render(template: str, **values: Any) -> str:
    """Fill in one of the HTML templates in this folder. Values are escaped."""
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(**values)


def _encode_mp3(sound: Shard) -> bytes:
    """Encode the start of a recording, degraded as it was for the system. An unreadable file gives no bytes."""
    try:
        samples = sound.samples(sound.recordings[0], _SAMPLE_RATE)
    except KikitoriError:
        return b""
    excerpt = samples[: int(_MAX_EXCERPT * _SAMPLE_RATE)]
    mp3 = io.BytesIO()
    soundfile.write(mp3, excerpt.clip(-1, 1), _SAMPLE_RATE, format="MP3")
    return mp3.getvalue()
