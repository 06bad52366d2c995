"""The sample grammar and the helpers that the tests of grammars share."""

from collections import defaultdict

from kikitori.errors import raise_error
from kikitori.grammar.folder import load_grammar
from kikitori.grammar.learning.learner import learn
from kikitori.grammar.parsing.parser import TextSentence
from kikitori.grammar.recipe import GrammarRecipe

SHOP = """#JSGF V1.0;
grammar shop;
public <order> = <goods> <please>;
<goods> = <fruit> | <fruit> <count>;
<count> = <number> <unit>;
<please> = <wo> <give> | <desu>;
<fruit> = りんご | 蜜柑:みかん | ぶどう;
<number> = 2 | 3 | 5;
<unit> = 個:こ;
<wo> = を;
<give> = ください;
<desu> = です;
"""


def written(folder, text, name="grammar.jsgf"):
    """Write a file, and return its path."""
    (folder / name).write_text(text)
    return folder / name


def model_of(folder, text=SHOP, name="grammar.jsgf"):
    """Write a grammar, and load its model."""
    return load_grammar(written(folder, text, name)).model


def accepts(model, text):
    return model.accepts(model.parser.words_of(text))


def trees(model, text):
    """Return the tree or the partial trees of a text, in brackets."""
    return " ".join(map(str, model.parser.trees(model.parser.words_of(text))))


def taught(model, *texts, **recipe):
    """Teach a model some sentences, and return the `LearningResult`."""
    return learn(model, [TextSentence(text) for text in texts], GrammarRecipe(**recipe), on_error=raise_error)


class JuliusAutomaton:
    """A .dfa and its .dict, read with none of the product's code. A symbol is a word with its phones."""

    def __init__(self, prefix, encoding="utf-8"):
        self.arcs = defaultdict(set)
        self.accepting = set()
        words = defaultdict(set)
        for line in prefix.with_suffix(".dict").read_text(encoding).splitlines():
            category, *word = line.split()
            words[category].add(" ".join(word))
        for line in prefix.with_suffix(".dfa").read_text().splitlines():
            source, category, target, status, _ = line.split()
            if int(status, 16) & 1:
                self.accepting.add(source)
            self.arcs[source] |= {(word, target) for word in words[category]}

    def transitions(self, states):
        """Return the states that each word leads to from any of these."""
        targets = defaultdict(set)
        for state in states:
            for word, target in self.arcs[state]:
                targets[word].add(target)
        return targets

    def accepts(self, texts):
        states = {"0"}
        for text in reversed(["<s>", *texts, "</s>"]):
            matching = [targets for word, targets in self.transitions(states).items() if word.startswith(f"[{text}]")]
            states = set().union(*matching)
        return bool(states & self.accepting)

    def has_the_language_of(self, other):
        """Test equivalence, by walking both automata through every pair of sets of states that they reach."""
        queue = [(frozenset("0"), frozenset("0"))]
        seen = set(queue)
        for ours, theirs in queue:
            if bool(ours & self.accepting) != bool(theirs & other.accepting):
                return False
            left, right = self.transitions(ours), other.transitions(theirs)
            new_pairs = {(frozenset(left[word]), frozenset(right[word])) for word in {*left, *right}} - seen
            seen |= new_pairs
            queue += new_pairs
        return True
