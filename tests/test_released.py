"""What was released keeps working: commands, the API, and the fields of stored results."""

import inspect
import json
import subprocess
import sys

import pytest

import kikitori
from reference import commands, members, public_objects
from support.paths import DEMO, FIXTURES

STORED = FIXTURES / "results-format-1"


def parameters_of(function):
    """A place counts where it may be relied on. ! marks what must be given."""
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name != "self":
            default = "!" if own.default is own.empty else f"={own.default!r}"
            yield f"{'' if own.kind is own.KEYWORD_ONLY else f'{place}:'}{own.name}{default}"


def surface():
    for name, _, parameters in commands():
        flags = [flag + "!" * own.is_required for own in parameters for flag in own.flags]
        choices = [(own.flags[0], value) for own in parameters if own.flags for value in own.value.split("|")]
        yield f"kikitori {name}", flags + [f"{flag}={value}" for flag, value in choices if value.islower()]
    for _, name, thing in public_objects():
        if name in kikitori.__all__ and name != "Stream":
            yield f"{name}()", list(parameters_of(thing))
        if inspect.isclass(thing):
            yield name, [member for member, _, _ in members(thing)]
            yield from ((f"{name}.{member}()", list(parameters_of(own))) for member, own, _ in members(thing) if own)


def test_no_command_or_function_has_lost_anything_or_needs_more():
    now = {name: set(own) for name, own in surface()}
    for name, written in json.loads((FIXTURES / "released-surface.json").read_text()).items():
        assert set(written.split()) <= now[name], name
        assert {own for own in now[name] if own.endswith("!")} <= set(written.split()), name


def shape(value):
    if isinstance(value, dict):
        return {(key, inner) for key, own in value.items() for inner in shape(own)}
    return shape(value[0]) if isinstance(value, list) and value else {type(value).__name__}


RESULTS = {
    "transcript": "transcribe CLIP --am AM --lm LM --format json --nbest 2",
    "alignment": "align SPEECH --am AM",
    "score": "score SPEECH results-format-1/transcript.tsv --json",
    "perplexity": "lm perplexity lm-format-1 TEXT --json",
    "lm-info": "lm info lm-format-1-composite --json",
    "grammar-parse": "grammar parse lm-format-1-grammar 京都 --json",
    "dependencies": "dependency parse 京都へ行く --model dependency-format-1-counts --format json",
    "dependency-score": "dependency evaluate results-format-1/trees.conllu --model next-phrase --json",
    "experiment": "run config-format-1-text.toml -o OUT",
    "treebank-experiment": "run config-format-1-treebank.toml -o OUT",
    "listen": "listen - --am AM --lm LM --no-partials",
}


@pytest.fixture
def result_of(call, models, demo_lm, speech, clip, tmp_path, monkeypatch):
    monkeypatch.chdir(FIXTURES)
    places = {"CLIP": clip, "AM": models, "LM": demo_lm, "SPEECH": speech, "TEXT": DEMO / "train.txt", "OUT": tmp_path}

    def result(name):
        arguments = [places.get(own, own) for own in RESULTS[name].split()]
        if name == "listen":
            command = [sys.executable, "-m", "kikitori", *arguments]
            return subprocess.run(command, input=clip.read_bytes(), capture_output=True, check=True).stdout.decode()
        printed = call(*arguments, *["--jobs", 1] * (tmp_path in arguments))
        return (tmp_path / "results.json").read_text() if tmp_path in arguments else printed

    return result


@pytest.mark.parametrize("name", RESULTS)
def test_results_keep_every_field_of_format_1(result_of, name):
    assert shape(json.loads((STORED / f"{name}.json").read_text())) <= shape(json.loads(result_of(name)))
