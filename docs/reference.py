"""Writes commands.md and api.md from the code, so that they cannot fall behind it."""

import ast
import dataclasses
import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from types import NoneType
from typing import Any, Literal, NamedTuple, get_args, get_origin

import typer

import kikitori
from kikitori.cli.app import app
from kikitori.decoder.lattice import Lattice, Link
from kikitori.lm.perplexity import Perplexity
from kikitori.scoring.accuracy import Score
from kikitori.scoring.edits import ErrorCounts

_NOTICE = "<!-- `make reference` writes this page from the code. -->"
_SHARED_BY = 3
_PLACEHOLDERS = {bool: "", int: "N", float: "X", str: "TEXT"}
_SECTIONS = {
    "Recognition": "Recognizer Stream Names Aligner Hypothesis Word Phone Tree Lattice Link",
    "Language models": "train_lm perplexity Perplexity",
    "Scoring": "score Score ErrorCounts",
    "Prosody": "PhraseDetector Boundary count_transitions",
    "Dependencies": "DependencyParser DependencyTree Node",
    "Julius's module protocol": " ".join(["ModuleClient", *(f"events.{own}" for own in kikitori.events.__all__)]),
    "Errors": "KikitoriError",
}
_RETURNED = {own.__name__: own for own in (Lattice, Link, Perplexity, Score, ErrorCounts)}
_INTERNAL = {"Lattice.routes", "Score.utterances", "Score.table", "KikitoriError.at"}
_COMMANDS_INTRODUCTION = """\
Results go to standard output or `-o`, and all else to standard error. The exit status is 1 if any input failed, after
the other results are written, and 2 for a mistake in the command line. `--help` follows any command.

| variable | meaning |
|---|---|
| `KIKITORI_CACHE` | The folder of [compiled models](architecture.md#the-cache) |
| `KIKITORI_ENCODING` | The encoding of [text files](files.md#text) that are not in UTF-8, where it cannot be told |
| `KIKITORI_DATA` | The folder of [the corpora](../corpora/README.md), for experiments and tests |
| `HF_HOME` | Where [Whisper's weights](acoustic-models.md#the-download) are downloaded to |"""
_API_INTRODUCTION = """\
All of these are in `kikitori`, apart from the types that are only returned. Nothing else is public. A path is a string
or a `Path`, and `audio` is a path or a NumPy array. Times are in seconds. Warnings go to the logger `kikitori`."""


class Parameter(NamedTuple):
    """From the annotations alone, since what typer makes of them differs between its versions."""

    flags: tuple[str, ...]
    """None for an argument."""
    value: str
    meaning: str
    is_required: bool

    @classmethod
    def of(cls, parameter: inspect.Parameter) -> "Parameter":
        kind, info = get_args(parameter.annotation)
        kind = get_args(kind)[0] if NoneType in get_args(kind) else kind
        value = "|".join(get_args(kind)) if get_origin(kind) is Literal else _PLACEHOLDERS.get(kind, "PATH")
        flags, name, default = list[str](), parameter.name.replace("_", "-"), parameter.default
        if isinstance(info, typer.models.OptionInfo):
            given = [own for own in (info.default, *(info.param_decls or ())) if isinstance(own, str)]
            flags = "/".join(given).split("/") if given else [f"--{name}", *[f"--no-{name}"] * (kind is bool)]
        if isinstance(default, bool):
            default = flags[not default] if len(flags) > 1 else None
        meaning = re.sub(r"\s*\[default: (.*)\]", r" Default: \1.", info.help).strip()
        if flags and default not in (None, parameter.empty):
            meaning += f" Default: {default}."
        return cls(tuple(flags), info.metavar or value, meaning, default is parameter.empty)

    @property
    def row(self) -> str:
        cells = "`" + f"{', '.join(self.flags)} {self.value}".strip() + "`", self.meaning
        return "| " + " | ".join(own.replace("|", "\\|") for own in cells) + " |"


def commands(group: Any = app, prefix: str = "") -> Iterator[tuple[str, str, list[Parameter]]]:
    """The name of each, what it does, and what it takes."""
    for own in group.registered_commands:
        parameters = list(map(Parameter.of, inspect.signature(own.callback).parameters.values()))
        yield prefix + (own.name or own.callback.__name__), own.callback.__doc__, parameters
    for own in group.registered_groups:
        yield from commands(own.typer_instance, f"{own.name} ")


def _table(title: str, parameters: Sequence[Parameter]) -> list[str]:
    return ["\n".join([f"| {title} | meaning |", "|---|---|", *(own.row for own in parameters)])] if parameters else []


def commands_page() -> str:
    uses = Counter(own for _, _, parameters in commands() for own in parameters if own.flags and not own.is_required)
    shared = [own for own, count in uses.items() if count >= _SHARED_BY]
    parts = ["# Commands", _NOTICE, _COMMANDS_INTRODUCTION, "## Shared options", *_table("option", shared)]
    for name, purpose, parameters in commands():
        needed = (" ".join([*own.flags[:1], own.value]) for own in parameters if own.is_required or not own.flags)
        parts += [f"## {name}", f"`{' '.join(['kikitori', name, *needed])}`", purpose]
        if common := [f"`{own.flags[0]}`" for own in parameters if own in shared]:
            parts[-1] += f" Shared options: {', '.join(common)}."
        parts += _table("argument", [own for own in parameters if own not in shared])
    return "\n\n".join(parts) + "\n"


def public_objects() -> Iterator[tuple[str, str, Any]]:
    """Each with its section and its name."""
    for section, names in _SECTIONS.items():
        for name in names.split():
            home, _, last = name.rpartition(".")
            yield section, name, _RETURNED.get(name) or getattr(kikitori.events if home else kikitori, last)


def members(kind: type) -> Iterator[tuple[str, Callable[..., Any] | None, str]]:
    """The name of each field, property and method, the method itself, and what is said of it."""
    body = ast.parse(inspect.getsource(kind)).body[0].body  # type: ignore[attr-defined]
    for node, after in pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            name, text = node.target.id, ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
        elif isinstance(node, ast.FunctionDef):
            name, text = node.name, ast.get_docstring(node) or ""
        else:
            continue
        if not name.startswith("_") and f"{kind.__name__}.{name}" not in _INTERNAL:
            own = vars(kind).get(name)
            if not isinstance(own, classmethod):
                yield name, own if inspect.isfunction(own) else None, text


def _call(name: str, function: Callable[..., Any]) -> str:
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    result = re.sub(r"\w+\.(?=\w)|'", "", inspect.formatannotation(signature.return_annotation))
    return f"{name}{inspect.Signature(bare)}" + f" -> {result}" * (result not in ("None", "_empty"))


def _prose(text: str) -> str:
    """Without its examples."""
    return re.sub(r"(?<!`)<", "&lt;", inspect.cleandoc(text).partition(">>>")[0].strip())


def _described(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if not (dataclasses.is_dataclass(thing) or name in (*_RETURNED, "Stream")):
        yield f"`{_call(name, thing)}`"
    if not thing.__doc__.startswith(f"{thing.__name__}("):  # which is what a dataclass without a docstring has
        yield _prose(thing.__doc__)
    if inspect.isclass(thing):
        if thing.__base__ is kikitori.events.Event:
            yield "It has the fields of `Event` too."
        own = list(members(thing))
        if plain := [f"`{member}`" for member, method, text in own if not (method or text)]:
            yield f"Attributes: {', '.join(plain)}."
        lines = (
            f"- `{_call(member, method) if method else member}`" + f": {' '.join(_prose(text).split())}" * bool(text)
            for member, method, text in own
            if method or text
        )
        yield "\n".join(lines)


def api_page() -> str:
    parts = ["# The Python API", _NOTICE, _API_INTRODUCTION]
    for section, name, thing in public_objects():
        parts += [f"## {section}"] * (f"## {section}" not in parts) + list(filter(None, _described(name, thing)))
    return "\n\n".join(parts) + "\n"


PAGES = {"commands.md": commands_page, "api.md": api_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        Path(__file__).with_name(file_name).write_text(page(), "utf-8")
