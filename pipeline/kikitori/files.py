"""Opening users' files with errors that explain, and writing files so that none is ever half done."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from kikitori.errors import KikitoriError

PathLike: TypeAlias = str | os.PathLike[str]

_UNSAFE_IN_FILE_NAMES = re.compile(r'[\x00-\x1f%/\\:*?"<>|]|^\.')
_LFS_POINTER = b"version https://git-lfs"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh91AY": bz2.open,
}
_SIGNATURES = {
    "audio": (b"RIFF", b"RF64", b"fLaC", b"OggS", b"ID3\x02", b"ID3\x03", b"ID3\x04", b"\xff\xfb", b"\xff\xf3"),
    "a spreadsheet or zip archive": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "a binary Julius acoustic model": (b"JBINHMM",),
    "a binary Julius n-gram": (b"julius_bingram",),
    "a binary KenLM model": (b"mmap lm ",),
}


def guess_kind(head: bytes) -> str | None:
    """What a file that starts with these bytes holds, in words for an error message."""
    return next((kind for kind, signatures in _SIGNATURES.items() if head.startswith(signatures)), None)


@contextmanager
def open_input(path: PathLike, *, decompress: bool = True) -> Iterator[IO[bytes]]:
    """Open a file for reading, through gzip, xz or bzip2 where its first bytes call for it."""
    try:
        with Path(path).open("rb") as raw:
            head = raw.peek(64)
            if head.startswith(_LFS_POINTER):
                raise KikitoriError(
                    "this is a Git LFS pointer, not the file that it stands for.",
                    "Install Git LFS and run `git lfs pull` in that repository, or download the real file.",
                    path,
                )
            opener = next((own for magic, own in _DECOMPRESSORS.items() if head.startswith(magic)), None)
            yield opener(raw) if opener and decompress else raw
    except FileNotFoundError:
        raise KikitoriError("there is no such file.", "Check the path and its spelling.", path) from None
    except IsADirectoryError:
        raise KikitoriError("this is a folder, not a file.", "Name the files inside it.", path) from None
    except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile):
        raise KikitoriError("the compressed data is cut off or damaged.", "Copy the file again.", path) from None
    except OSError as error:
        cause = f"cannot be read ({error.strerror or error})."
        raise KikitoriError(cause, "Check the file and its permissions.", path) from None


@contextmanager
def explain_write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})."
        raise KikitoriError(cause, "Check the path, its permissions and the free space on the disk.", path) from None


def check_can_write_folder(path: Path) -> None:
    """For use before long work, whose result would otherwise have nowhere to go."""
    if path.exists() and not path.is_dir():
        raise KikitoriError("this is a file, not a folder.", "Choose another name for the folder.", path)
    if not os.access(existing := next(p for p in (path, *path.absolute().parents) if p.exists()), os.W_OK | os.X_OK):
        raise KikitoriError(f"{existing} cannot be written to.", "Choose another folder.", path)


def file_for(folder: Path, name: str, suffix: str) -> Path:
    """Inside the folder, whatever an id holds."""
    return folder / (_UNSAFE_IN_FILE_NAMES.sub(lambda match: f"%{ord(match[0]):02X}", name) + suffix)


def _sibling(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:12]}.tmp")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only when the block ends without an error."""
    with explain_write_errors(path):
        if Path(path).exists() and not stat.S_ISREG(Path(path).stat().st_mode):
            with Path(path).open("wb") as device:  # /dev/null or a pipe must not be replaced
                yield device
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _sibling(target)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode(errors="replace"))


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """An empty folder whose files move into `path` once all are written. Other files in `path` are kept."""
    with explain_write_errors(path):
        target = Path(path).resolve()
        draft = _sibling(target / "draft" if target.is_dir() else target)
        draft.mkdir(parents=True)
        try:
            yield draft
            if target.is_dir():
                for file in sorted(draft.iterdir()):
                    file.replace(target / file.name)
            else:
                draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
