"""Asking the user which rule a grammar should learn."""

import sys
import unicodedata
from collections.abc import Sequence

from kikitori.grammar.learning.examples import examples_of
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.parsing.parser import Parser, TextSentence
from kikitori.grammar.rules import UNNAMED, Rule

_MAX_SHOWN = 6


class RuleChoice:
    """After q, Ctrl-C or the end of the input it chooses no more, so that what was chosen is still saved."""

    def __init__(self) -> None:
        self._rest = ""

    def __call__(self, sentence: TextSentence, candidates: Sequence[Rule], usual: Rule, parser: Parser) -> Rule | None:
        if self._rest:
            return usual if self._rest == "a" else None
        # The last is the most cautious, and is always on offer.
        shown = list(dict.fromkeys([*candidates[:_MAX_SHOWN], usual, candidates[-1]]))
        _show(sentence, shown, parser)
        answers = {"": usual, "a": usual, "s": None, "q": None} | {str(n): r for n, r in enumerate(shown, 1)}
        while (answer := _ask(len(shown), shown.index(usual) + 1)) not in answers:
            pass
        self._rest = answer if answer in ("a", "q") else ""
        return answers[answer]


def _show(sentence: TextSentence, rules: Sequence[Rule], parser: Parser) -> None:
    def is_old(text: str) -> bool:
        try:
            return bool(parser.chart(parser.words_of(text)).whole)
        except LimitError:
            return True

    lines = ["", f"Rejected: {sentence.text}", "  " + " ".join(map(str, parser.trees(parser.words_of(sentence.text))))]
    for number, rule in enumerate(rules, 1):
        right = " ".join(own.removesuffix(UNNAMED) if own.endswith(UNNAMED) else f"<{own}>" for own in rule.right)
        lines.append(f"{number}. ({rule.note}) <{rule.left}> = {right}")
        lines += [f"     {example}" for example in examples_of(rule, parser.grammar, is_old)]
    print("\n".join(lines), file=sys.stderr)


def _ask(count: int, usual: int) -> str:
    print(
        f"Rule 1 to {count} [{usual}], (s)kip, (a)utomatic from here, or (q)uit and save: ",
        end="",
        file=sys.stderr,
        flush=True,
    )
    try:
        line = sys.stdin.readline()
    except (KeyboardInterrupt, UnicodeDecodeError):
        return "q"
    return unicodedata.normalize("NFKC", line).strip().lower() if line else "q"
