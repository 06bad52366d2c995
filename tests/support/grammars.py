"""What the tests of grammars share."""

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
    (folder / name).write_text(text)
    return folder / name


def model_of(folder, text=SHOP, name="grammar.jsgf"):
    return load_grammar(written(folder, text, name)).model


def accepts(model, text):
    return model.accepts(model.parser.words_of(text))


def trees(model, text):
    return " ".join(map(str, model.parser.trees(model.parser.words_of(text))))


def taught(model, *texts, **recipe):
    return learn(model, [TextSentence(text) for text in texts], GrammarRecipe(**recipe), on_error=raise_error)


class JuliusAutomaton:
    """A .dfa and its .dict, read with none of the product's code. A symbol is a word with its phones."""

    def __init__(self, prefix, encoding="utf-8"):
        words, self.arcs, self.accepting = defaultdict(set), defaultdict(set), set()
        for line in prefix.with_suffix(".dict").read_text(encoding).splitlines():
            category, *word = line.split()
            words[category].add(" ".join(word))
        for line in prefix.with_suffix(".dfa").read_text().splitlines():
            source, category, target, status, _ = line.split()
            self.accepting |= {source} if int(status, 16) & 1 else set()
            self.arcs[source] |= {(word, target) for word in words[category]}

    def after(self, states):
        found = defaultdict(set)
        for word, target in (arc for state in states for arc in self.arcs[state]):
            found[word].add(target)
        return found

    def accepts(self, texts):
        states = {"0"}
        for text in reversed(["<s>", *texts, "</s>"]):
            states = {
                own for word, targets in self.after(states).items() if word.startswith(f"[{text}]") for own in targets
            }
        return bool(states & self.accepting)

    def has_the_language_of(self, other):
        """Both are walked side by side, through every pair of sets of states that they reach."""
        seen = set(waiting := [(frozenset("0"), frozenset("0"))])
        for ours, theirs in waiting:
            if bool(ours & self.accepting) != bool(theirs & other.accepting):
                return False
            left, right = self.after(ours), other.after(theirs)
            new = {(frozenset(left[word]), frozenset(right[word])) for word in {*left, *right}} - seen
            seen |= new
            waiting += new
        return True
