"""Running one job over many recordings, where a bad one does not stop the rest."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, TypeVar

from kikitori.audio.io import AUDIO_SUFFIXES, count_channels
from kikitori.cli.failures import Failures
from kikitori.errors import KikitoriError
from kikitori.progress import progress
from kikitori.storage.files import guess_kind, open_input
from kikitori.text.manifest import Utterance, composed, read_manifest
from kikitori.text.tables import is_table_with
from kikitori.threads import submit_in_order

Result = TypeVar("Result")
Job: TypeAlias = Callable[[Utterance, Callable[[float], None]], Result]
"""It may say how far it has come, from 0 to 1."""
_TABLE_SUFFIXES = {".tsv", ".csv", ".txt", ".xlsx", ".xls"}
_STANDARD_INPUT = Path("/dev/stdin")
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
        return is_named_so or is_table_with(path, "audio")
    except KikitoriError:
        return is_named_so


class Batch(Failures):
    def __init__(self) -> None:
        super().__init__()
        self.utterances: list[Utterance] = []
        self.finished = 0
        """How many results `run` has handed over, and seen used."""
        self._origins: dict[str, Path] = {}

    def exit_if_none_is_left(self) -> None:
        if not self.utterances:
            self.exit_if_any()

    def add_inputs(self, paths: Sequence[Path], *, needs_own_ids: bool = True) -> None:
        """Recordings, manifests, folders of recordings, and - for one on standard input."""
        for path in paths:
            if str(path) == "-":
                self.add(Utterance("stdin", _STANDARD_INPUT), path, needs_own_id=needs_own_ids)
            elif path.is_dir():
                self._add_folder(path, needs_own_ids=needs_own_ids)
            elif is_manifest(path):
                self.add_manifest(path)
            else:
                self.add(Utterance(composed(path.stem), path), path, needs_own_id=needs_own_ids)

    def split_channels(self) -> dict[str, int]:
        """Put ID-1, ID-2 and so on in the place of each recording that has several, and give the channel of each."""
        whole, self.utterances, channels = self.utterances, [], {}
        for own in whole:
            try:
                if not own.audio.is_file() and own.audio.exists():
                    raise KikitoriError("a pipe can be heard only once.", "Save it to a file first.", own.audio)
                count = count_channels(own.audio)
            except KikitoriError as error:
                self.fail(error)
                continue
            self.utterances += [own] * (count == 1)
            for channel in range(1, count + 1) if count > 1 else ():
                if (name := f"{own.id}-{channel}") not in self._origins:
                    channels[name] = channel
                self.add(replace(own, id=name), self.origin(own))
        return channels

    def _add_folder(self, folder: Path, *, needs_own_ids: bool) -> None:
        """An id is the path inside the folder, without the suffix."""
        inside = (path.relative_to(folder) for path in folder.rglob("*") if path.suffix.lower() in AUDIO_SUFFIXES)
        if not (found := sorted(own for own in inside if not any(part.startswith(".") for part in own.parts))):
            self.fail(KikitoriError("this folder holds no recordings.", "Name files with other suffixes.", folder))
        for own in found:
            utterance = Utterance(composed(own.with_suffix("").as_posix()), folder / own)
            self.add(utterance, folder / own, needs_own_id=needs_own_ids)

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

            for utterance, future in submit_in_order(tracked, self.utterances, jobs):
                try:
                    yield utterance, future.result()
                    self.finished += 1
                except KikitoriError as error:
                    self.fail(error if error.path else error.at(utterance.audio))
