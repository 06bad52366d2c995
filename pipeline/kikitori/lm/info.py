"""What a language model is made of."""

from collections import defaultdict
from typing import Any

from kikitori.lm.classes.model import ClassModel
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
    """`parameters` are all that the model could tell apart, and `entries` the n-grams of 2 or more that it stores."""
    if model.has_classes:
        return {**model.metadata["classes"], "bytes": model.compiled_bytes}
    ngrams = model.metadata.get("ngrams") or [len(keys) for keys in model.read_ngram().index.keys]
    words = len(model.token_ids.keys() - {*MARKERS, COMMA.key})
    found = {"words": words, "parameters": float(words) ** len(ngrams), "entries": sum(ngrams[1:])}
    return found | {"bytes": model.compiled_bytes}


def describe(model: LanguageModel, *, classes: int, members: int) -> dict[str, Any]:
    files = {path.name: path.stat().st_size for path in sorted(model.folder.iterdir()) if path.is_file()}
    metadata = {"kind": model.metadata.get("kind", "word"), "settings": model.metadata.get("settings", {})}
    largest = _largest_classes(model, classes, members) if model.has_classes else []
    if model.has_switch:
        metadata |= {"detector": model.transitions.detector, "transitions": model.transitions.main_probabilities()}
    return {"format": FORMAT_VERSION, **metadata, **sizes(model), "files": files, "largest_classes": largest}


def render(found: dict[str, Any]) -> str:
    order = found["settings"].get("order")
    lines = [f"{found['kind']} model" + f" of order {order}" * bool(order)]
    lines += [f"{title}: {found[key]:,.0f}" for key, title in _TITLES.items() if key in found]
    if "weight" in found:
        lines.append(f"weight beside the word n-gram: {found['weight']}")
    if "export_is_exact" in found:
        lines.append(f"lm.arpa is {'exact' if found['export_is_exact'] else 'an approximation'}")
    lines += [f"{name}: {size:,} bytes" for name, size in found["files"].items()]
    if "detector" in found:
        lines.append(f"boundaries from: {found['detector']}")
    for side, table in found.get("transitions", {}).items():
        for before, row in table.items():
            lines.append(f"{side}, after {before}: {', '.join(f'{after} {own:.1%}' for after, own in row.items())}")
    for own in found["largest_classes"]:
        more = " ..." * (own["size"] > len(own["members"]))
        lines.append(f"{own['role']}-class {own['name']}, {own['size']:,} words: {' '.join(own['members'])}{more}")
    return "\n".join(lines) + "\n"


def _largest_classes(model: LanguageModel, count: int, members: int) -> list[dict[str, Any]]:
    """By their number of words, each with its commonest."""
    compact = ClassModel.load(model.folder, has_words=False)
    rows = dict(zip(compact.tokens, compact.members, strict=True))
    totals = dict(zip(compact.classes.vocabulary, compact.classes.log_probabilities[0].tolist(), strict=True))
    roles = (
        ["to"]
        if model.metadata["kind"] == "class"
        else [r for r in ("to", "from", "back") if r in model.metadata["classes"]]
    )
    entries = [own for own in read_dictionary(model.dictionary_path) if own.text and own.token in rows]
    found = []
    for role in roles:
        groups: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for entry in entries:
            row = rows[entry.token]
            weight = totals[compact.classes.vocabulary[row["to"]]] + float(row["log10p"]) + entry.log_probability
            groups[compact.classes.vocabulary[row[role]]][entry.text] += 10**weight
        for name, words in sorted(groups.items(), key=lambda pair: -len(pair[1]))[:count]:
            commonest = sorted(words, key=words.__getitem__, reverse=True)[:members]
            found.append({"role": role, "name": name, "size": len(words), "members": commonest})
    return found
