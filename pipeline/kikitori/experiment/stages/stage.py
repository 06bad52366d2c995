"""A step of an experiment, whose output is a folder in the cache, named by all that it depends on."""

import json
import shutil
import uuid
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import xxhash

from kikitori.errors import KikitoriError
from kikitori.experiment.versions import hardware, versions
from kikitori.storage.cache import digest
from kikitori.storage.code_version import code_version
from kikitori.storage.files import explain_write_errors, remove_abandoned

_RESULT, _CHECKSUM, _DRAFTS = "result.json", "checksum", "drafts"


@dataclass(frozen=True, eq=False)
class Stage:
    """A new kind gives `identity`, `title`, and `make` or `make_all`. It is sent to workers, so it holds no model."""

    kind: ClassVar[str]
    cache: Path

    def identity(self) -> object:
        """All that the output depends on but code, as JSON would hold it. A file counts by its content."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def needs(self) -> Sequence["Stage"]:
        return ()

    @property
    def batch(self) -> Hashable:
        """Stages that agree on this go to one worker together."""
        return self.key

    def make(self, folder: Path) -> dict[str, Any]:
        """Write any files into `folder`, and return the result."""
        raise NotImplementedError

    @classmethod
    def make_all(cls, stages: Sequence[Self]) -> None:
        for stage in stages:
            with stage.draft() as (folder, result):
                result |= stage.make(folder)

    @cached_property
    def key(self) -> str:
        """Name the output by its inputs, and by all the code that the stage's module imports."""
        code = code_version(type(self).__module__)
        return xxhash.xxh3_128_hexdigest(json.dumps([self.kind, code, versions(), self.identity()]).encode())

    @property
    def folder(self) -> Path:
        return self.cache / self.kind / self.key

    def is_done(self) -> bool:
        """False too if any byte of the output has changed."""
        try:
            return (self.folder / _CHECKSUM).read_bytes() == _checksum(self.folder)
        except (OSError, KikitoriError):
            return False

    def result(self) -> dict[str, Any]:
        return json.loads((self.folder / _RESULT).read_bytes())

    @contextmanager
    def draft(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """A folder and a result to fill. They enter the cache in one step, if the block ends well."""
        folder, result = self.cache / _DRAFTS / uuid.uuid4().hex, dict[str, Any]()
        try:
            with explain_write_errors(self.cache):
                folder.mkdir(parents=True)
                yield folder, result
                (folder / _RESULT).write_text(json.dumps(result | {"hardware": hardware()}))
                (folder / _CHECKSUM).write_bytes(_checksum(folder))
                self._install(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _install(self, draft: Path) -> None:
        """Another run may be making the same entry. The first to finish wins."""
        self.folder.parent.mkdir(exist_ok=True)
        if self.folder.exists() and not self.is_done():
            with suppress(FileNotFoundError):
                shutil.rmtree(self.folder.rename(draft.with_suffix(".damaged")), ignore_errors=True)
        try:
            draft.rename(self.folder)
        except OSError:
            if not self.is_done():
                raise


def remove_abandoned_drafts(cache: Path) -> None:
    remove_abandoned((cache / _DRAFTS).glob("*"))


def _checksum(folder: Path) -> bytes:
    return digest(path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != _CHECKSUM).encode()
