"""Running one job over many recordings, where a bad one does not stop the rest."""

import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

from kikitori.cli.console import report_error
from kikitori.errors import KikitoriError
from kikitori.files import guess_kind, open_input
from kikitori.progress import progress
from kikitori.text.decoding import read_blocks
from kikitori.text.manifest import Utterance, composed, read_manifest
from kikitori.text.tables import has_column
from kikitori.threads import in_threads

Result = TypeVar("Result")
Job: TypeAlias = Callable[[Utterance, Callable[[float], None]], Result]
"""It may say how far it has come, from 0 to 1."""
_TABLE_SUFFIXES = {".tsv", ".csv", ".txt", ".xlsx", ".xls"}
_log = logging.getLogger(__name__)


def is_manifest(path: Path) -> bool:
    """By its content where that tells, and otherwise by its name."""
    is_named_so = any(suffix.lower() in _TABLE_SUFFIXES for suffix in path.suffixes[-2:])
    try:
        if not path.is_file():
            return is_named_so
        with open_input(path) as file:
            if guess_kind(file.read(16)) == "audio":
                return False
        return is_named_so or has_column(next(read_blocks(path), ""), "audio")
    except KikitoriError:
        return is_named_so


class Batch:
    def __init__(self) -> None:
        self.utterances: list[Utterance] = []
        self.has_failed = False
        self._origins: dict[str, Path] = {}

    def fail(self, error: KikitoriError) -> None:
        report_error(error)
        self.has_failed = True

    def add_inputs(self, paths: Sequence[Path], *, needs_own_ids: bool = True) -> None:
        """Recordings and manifests."""
        for path in paths:
            if is_manifest(path):
                self.add_manifest(path)
            else:
                self.add(Utterance(composed(path.stem), path), path, needs_own_id=needs_own_ids)

    def add_manifest(self, path: Path, *, required: Sequence[str] = ("id", "audio")) -> None:
        try:
            utterances = read_manifest(path, required=required, on_error=self.fail)
        except KikitoriError as error:
            return self.fail(error)
        if not utterances:
            _log.warning("%s lists no recordings.", path)
        for utterance in utterances:
            self.add(utterance, path)

    def add(self, utterance: Utterance, origin: Path, *, needs_own_id: bool = True) -> None:
        if needs_own_id and utterance.id in self._origins:
            cause = f'the id "{utterance.id}" is already used by {self._origins[utterance.id]}.'
            cure = "Rename one of the two, or list them in a manifest with different ids."
            return self.fail(KikitoriError(cause, cure, origin, utterance.line))
        self._origins[utterance.id] = origin
        self.utterances.append(utterance)

    def origin(self, utterance: Utterance) -> Path:
        """Its manifest, or else its own file."""
        return self._origins[utterance.id]

    def run(self, job: Job[Result], *, jobs: int, title: str) -> Iterator[tuple[Utterance, Result]]:
        """The results that there are, in the order of the input."""
        with progress(title, len(self.utterances)) as advance:

            def tracked(utterance: Utterance) -> Result:
                done = 0.0

                def reach(share: float) -> None:
                    nonlocal done
                    advance(share - done)
                    done = share

                try:
                    return job(utterance, reach)
                finally:
                    reach(1)

            for utterance, future in in_threads(tracked, self.utterances, jobs):
                try:
                    yield utterance, future.result()
                except KikitoriError as error:
                    self.fail(error if error.path else error.at(utterance.audio))
