"""The summary of a language model that `kikitori lm info` prints."""

from collections import defaultdict
from typing import Any

from kikitori.lm.classes.model import ClassModel
from kikitori.lm.classes.roles import ROLES
from kikitori.lm.lexicon.dictionary import read_dictionary
from kikitori.lm.model import LanguageModel
from kikitori.lm.ngram.model import MARKERS
from kikitori.text.token import COMMA

FORMAT_VERSION = 1
_TITLES = {
    "words": "words",
    "joined": "joined words",
    "to": "to-classes",
    "from": "from-classes",
    "back": "back-classes",
    "parameters": "logical parameters",
    "entries": "stored entries of order 2 and up",
    "bytes": "bytes in memory",
}


def sizes(model: LanguageModel) -> dict[str, Any]:
    """Return a model's sizes, by the keys of `_TITLES`.

    `parameters` counts all the n-grams that it could tell apart, and `entries` those of order 2 and up that it stores.
    """
    if model.has_classes:
        return {**model.metadata["classes"], "bytes": model.compiled_bytes}
    ngram_counts = model.metadata.get("ngrams") or [len(keys) for keys in model.read_ngram().index.keys]
    word_count = len(model.token_ids.keys() - {*MARKERS, COMMA.key})
    return {
        "words": word_count,
        "parameters": float(word_count) ** len(ngram_counts),
        "entries": sum(ngram_counts[1:]),
        "bytes": model.compiled_bytes,
    }


def describe(model: LanguageModel, *, classes: int, members: int) -> dict[str, Any]:
    """Return a model's summary as JSON data, with this many of the largest `classes`, and `members` of each."""
    files = {path.name: path.stat().st_size for path in sorted(model.folder.iterdir()) if path.is_file()}
    largest_classes = _largest_classes(model, classes, members) if model.has_classes else []
    summary = {
        "format": FORMAT_VERSION,
        "kind": model.metadata.get("kind", "word"),
        "settings": model.metadata.get("settings", {}),
    }
    if model.has_switch:
        summary["detector"] = model.transitions.detector
        summary["transitions"] = model.transitions.main_probabilities()
    return {**summary, **sizes(model), "files": files, "largest_classes": largest_classes}


def render(summary: dict[str, Any]) -> str:
    """Format the result of `describe` as text."""
    order = summary["settings"].get("order")
    lines = [f"{summary['kind']} model of order {order}" if order else f"{summary['kind']} model"]
    lines += [f"{title}: {summary[key]:,.0f}" for key, title in _TITLES.items() if key in summary]
    if "weight" in summary:
        lines.append(f"weight beside the word n-gram: {summary['weight']}")
    if "export_is_exact" in summary:
        lines.append(f"lm.arpa is {'exact' if summary['export_is_exact'] else 'an approximation'}")
    lines += [f"{name}: {size:,} bytes" for name, size in summary["files"].items()]
    if "detector" in summary:
        lines.append(f"boundaries from: {summary['detector']}")
    for side, table in summary.get("transitions", {}).items():
        for previous, row in table.items():
            cells = ", ".join(f"{following} {probability:.1%}" for following, probability in row.items())
            lines.append(f"{side}, after {previous}: {cells}")
    lines += map(_render_class, summary["largest_classes"])
    return "\n".join(lines) + "\n"


def _render_class(word_class: dict[str, Any]) -> str:
    members = " ".join(word_class["members"])
    if word_class["size"] > len(word_class["members"]):
        members += " ..."
    return f"{word_class['role']}-class {word_class['name']}, {word_class['size']:,} words: {members}"


def _largest_classes(model: LanguageModel, class_count: int, member_count: int) -> list[dict[str, Any]]:
    """Return the classes with the most words in each role, each with its commonest words."""
    class_model = ClassModel.load(model.folder, with_word_ngram=False)
    member_of_token = dict(zip(class_model.tokens, class_model.members, strict=True))
    class_names = class_model.class_ngram.vocabulary
    class_unigrams = class_model.class_ngram.log_probabilities[0].tolist()
    has_one_role = model.metadata["kind"] == "class"
    roles = ["to"] if has_one_role else [role for role in ROLES if role in model.metadata["classes"]]
    entries = read_dictionary(model.dictionary_path)
    entries = [entry for entry in entries if entry.text and entry.token in member_of_token]
    largest = []
    for role in roles:
        words_by_class: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for entry in entries:
            member = member_of_token[entry.token]
            log_probability = class_unigrams[member["to"]] + float(member["log10p"]) + entry.log_probability
            words_by_class[class_names[member[role]]][entry.text] += 10**log_probability
        for name, words in sorted(words_by_class.items(), key=lambda pair: -len(pair[1]))[:class_count]:
            commonest = sorted(words, key=words.__getitem__, reverse=True)[:member_count]
            largest.append({"role": role, "name": name, "size": len(words), "members": commonest})
    return largest
