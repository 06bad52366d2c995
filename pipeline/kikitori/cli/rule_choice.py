"""The prompt of `grammar learn --interactive`, which asks the user which rule to learn."""

import sys
import unicodedata
from collections.abc import Sequence

from kikitori.grammar.learning.examples import examples_of
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.parsing.parser import Parser, TextSentence
from kikitori.grammar.rules import UNNAMED, Rule

_MAX_SHOWN = 6


class RulePrompt:
    """A chooser that asks the user about each rejected sentence.

    After q, Ctrl-C or the end of the input it chooses no more rules, so that those chosen so far are still saved.
    """

    def __init__(self) -> None:
        self._standing_answer = ""  # "a" or "q", which hold for all later sentences

    def __call__(
        self, sentence: TextSentence, candidates: Sequence[Rule], default: Rule, parser: Parser
    ) -> Rule | None:
        """Return the rule to learn, or None to skip the sentence."""
        if self._standing_answer:
            return default if self._standing_answer == "a" else None
        # The last is the most cautious, and is always on offer.
        shown = list(dict.fromkeys([*candidates[:_MAX_SHOWN], default, candidates[-1]]))
        _show(sentence, shown, parser)
        answers = {"": default, "a": default, "s": None, "q": None}
        answers |= {str(number): rule for number, rule in enumerate(shown, 1)}
        while True:
            answer = _ask(len(shown), shown.index(default) + 1)
            if answer in ("a", "q"):
                self._standing_answer = answer
            if answer in answers:
                return answers[answer]


def _show(sentence: TextSentence, rules: Sequence[Rule], parser: Parser) -> None:
    def is_already_accepted(text: str) -> bool:
        try:
            return bool(parser.chart(parser.words_of(text)).full_parse)
        except LimitError:
            return True

    trees = parser.trees(parser.words_of(sentence.text))
    lines = ["", f"Rejected: {sentence.text}", "  " + " ".join(map(str, trees))]
    for number, rule in enumerate(rules, 1):
        right = " ".join(
            symbol.removesuffix(UNNAMED) if symbol.endswith(UNNAMED) else f"<{symbol}>" for symbol in rule.right
        )
        lines.append(f"{number}. ({rule.note}) <{rule.left}> = {right}")
        lines += [f"     {example}" for example in examples_of(rule, parser.grammar, is_already_accepted)]
    print("\n".join(lines), file=sys.stderr)


def _ask(count: int, default: int) -> str:
    print(
        f"Rule 1 to {count} [{default}], (s)kip, (a)utomatic from here, or (q)uit and save: ",
        end="",
        file=sys.stderr,
        flush=True,
    )
    try:
        line = sys.stdin.readline()
    except (KeyboardInterrupt, UnicodeDecodeError):
        return "q"
    return unicodedata.normalize("NFKC", line).strip().lower() if line else "q"
