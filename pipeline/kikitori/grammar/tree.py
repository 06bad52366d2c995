"""The result of a parse."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Tree:
    """A phrase of a grammar, or one word.

    >>> print(Tree("order", (Tree("fruit", word="蜜柑"), Tree("", word="ください"))))
    (order (fruit 蜜柑) ください)
    """

    symbol: str
    """The name of its rule, or of the word's class. Empty where the grammar gives none."""
    children: tuple["Tree", ...] = ()
    word: str = ""
    """Only where there are no children."""
    is_head: bool = False
    """Whether the rule above it marks it with {head}."""

    def __iter__(self) -> Iterator["Tree"]:
        """This tree and all those inside it, from left to right, each before its children."""
        waiting = [self]
        while waiting:
            yield (tree := waiting.pop())
            waiting += reversed(tree.children)

    @property
    def text(self) -> str:
        return "".join(tree.word for tree in self)

    def __str__(self) -> str:
        parts, waiting = [], list[Tree | None]([self])
        while waiting:  # not by recursion, since a long sentence may be deeper than Python allows
            if (tree := waiting.pop()) is None:
                parts.append(")")
            elif tree.children:
                parts.append(f" ({tree.symbol}")
                waiting += [None, *reversed(tree.children)]
            else:
                parts.append(f" ({tree.symbol} {tree.word})" if tree.symbol else f" {tree.word}")
        return "".join(parts).replace("( ", "(").strip()

    def to_dict(self) -> dict[str, Any]:
        inside = {"children": list(map(Tree.to_dict, self.children))} if self.children else {"word": self.word}
        return {"symbol": self.symbol, **({"head": True} if self.is_head else {}), **inside}
