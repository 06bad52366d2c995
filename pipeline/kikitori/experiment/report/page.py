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
from kikitori.experiment.stages.speech import Shard
from kikitori.experiment.stages.stage import Stage
from kikitori.storage.files import write_text
from kikitori.types import Seconds

NAME = "report.html"
_RATE = 16000
_LONGEST_EXCERPT: Seconds = 30


@dataclass(frozen=True, eq=False)
class Page(Stage):
    """A stage, because drawing takes longer than all else in a run that finds its figures in the cache."""

    kind, code = "page", ("experiment/", "audio/", "plotting.py")
    results: Json
    sounds: Mapping[tuple[int, str], Shard]
    """One recording each, by the number of a system and an id."""

    def identity(self) -> object:
        return [self.results, [sound.identity() for sound in self.sounds.values()]]

    def make(self, folder: Path) -> dict[str, Any]:
        from kikitori.experiment.report.plots import speed_plot, sweep_plots

        page = render(
            "page.html",
            results=self.results,
            sweeps=sweep_plots(self.results),
            speeds=[speed_plot(self.results, condition) for condition in self.results["conditions"]],
            sounds={key: _as_mp3(sound) for key, sound in self.sounds.items()},
        )
        write_text(folder / NAME, page)
        return {}


def render(template: str, **values: Any) -> str:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(**values)


def _as_mp3(sound: Shard) -> bytes:
    """As the system heard it. A file that cannot be read gives nothing."""
    try:
        samples = sound.samples(sound.recordings[0], _RATE)[: int(_LONGEST_EXCERPT * _RATE)]
    except KikitoriError:
        return b""
    soundfile.write(mp3 := io.BytesIO(), samples.clip(-1, 1), _RATE, format="MP3")
    return mp3.getvalue()
