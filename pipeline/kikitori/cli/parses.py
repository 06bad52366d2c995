"""What `grammar parse` prints."""

from typing import Any

from kikitori.cli.console import names_a_file
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.parser import TextSentence, read_sentences
from kikitori.grammar.sounds import tokens_of
from kikitori.text.tables import format_row

FORMAT_VERSION = 1


def sentences_in(text: str) -> list[TextSentence]:
    return read_sentences(text) if names_a_file(text) else [TextSentence(text)]


def parse_record(model: GrammarModel, text: str) -> dict[str, Any]:
    words = model.parser.words_of(text)
    trees, is_accepted = model.parser.trees(words), model.accepts(words)
    return {
        "format": FORMAT_VERSION,
        "text": text,
        "accepted": is_accepted,
        "log10_probability": round(model.log_probability(words), 4) if is_accepted else None,
        "unknown_words": [word.text for word in words if not model.parser.knows([word])],
        "trees": list(map(str, trees)),
    }


def continuation_record(model: GrammarModel, text: str) -> dict[str, Any]:
    following = model.next_words(model.parser.segment(tokens_of(text)))
    words = [{"word": word or "</s>", "probability": round(own, 6)} for word, own in following.items()]
    return {"format": FORMAT_VERSION, "text": text, "next": words}


def render(record: dict[str, Any]) -> str:
    if "next" in record:
        rows = [(own["word"], f"{own['probability']:.4f}") for own in record["next"]] or [("no word may follow", "")]
        return "".join(format_row([record["text"], *row]) for row in rows)
    return format_row(["accepted" if record["accepted"] else "rejected", record["text"], " ".join(record["trees"])])
