"""The parse tree of a sentence under a grammar."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Tree:
    """A node of a parse tree: a phrase of a grammar, or one word.

    >>> print(Tree("order", (Tree("fruit", word="蜜柑"), Tree("", word="ください"))))
    (order (fruit 蜜柑) ください)
    """

    symbol: str
    """The name of the phrase's rule, or of the word's class. It is empty where the grammar gives none."""
    children: tuple["Tree", ...] = ()
    """The parts of a phrase, from left to right."""
    word: str = ""
    """The word at a leaf. It is empty in a tree that has children."""
    is_head: bool = False
    """Whether the parent's rule marks this part with {head}."""

    def __iter__(self) -> Iterator["Tree"]:
        """Yield this tree and all its subtrees, from left to right, each before its children."""
        stack = [self]
        while stack:
            tree = stack.pop()
            yield tree
            stack += reversed(tree.children)

    @property
    def text(self) -> str:
        """The words at the leaves, joined without spaces."""
        return "".join(tree.word for tree in self)

    def __str__(self) -> str:
        parts = []
        # A long sentence may be deeper than Python's recursion limit. None stands for a closing bracket.
        stack: list[Tree | None] = [self]
        while stack:
            tree = stack.pop()
            if tree is None:
                parts.append(")")
            elif tree.children:
                parts.append(f" ({tree.symbol}")
                stack += [None, *reversed(tree.children)]
            else:
                parts.append(f" ({tree.symbol} {tree.word})" if tree.symbol else f" {tree.word}")
        return "".join(parts).replace("( ", "(").strip()

    def to_dict(self) -> dict[str, Any]:
        """Return the tree as JSON data: `symbol`, `head` where it is marked, and either `children` or `word`."""
        fields: dict[str, Any] = {"symbol": self.symbol}
        if self.is_head:
            fields["head"] = True
        if self.children:
            fields["children"] = list(map(Tree.to_dict, self.children))
        else:
            fields["word"] = self.word
        return fields
