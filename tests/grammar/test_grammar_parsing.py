"""The two parsers and the automaton, against plain enumeration on random grammars."""

import math
from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from kikitori.grammar.automaton import backward_automaton
from kikitori.grammar.model import GrammarModel
from kikitori.grammar.parsing.chart import LimitError
from kikitori.grammar.recipe import GrammarRecipe
from kikitori.grammar.rules import Grammar, GrammarWord, Rule, productive_symbols, reachable_symbols
from support.grammars import accepts, model_of, trees

X, Y = GrammarWord("x", (("a",),)), GrammarWord("y", (("i",),))
CLASSES = {"p": {X: 1.0}, "q": {X: 1.0, Y: 3.0}}
MAX_LENGTH = 4
SENTENCES = [words for length in range(1, MAX_LENGTH + 1) for words in product([X, Y], repeat=length)]


@st.composite
def grammars(draw):
    """Draw a grammar that may have ambiguity, recursion, cycles and empty rules."""
    rights = st.lists(st.sampled_from("SABpqpq"), max_size=3).map(tuple)
    rules = [
        Rule(left, right, draw(st.integers(1, 3)))
        for left in "SAB"
        for right in draw(st.lists(rights, min_size=1, max_size=3, unique=True))
    ]
    grammar = Grammar("S", tuple(rules), CLASSES)
    assume(len(productive_symbols(rules, CLASSES)) == 3)
    assume(reachable_symbols(grammar.rules_of, "S").keys() & CLASSES.keys())
    return grammar


def languages(grammar, iterations):
    """Return the probability of each short string under each symbol, by applying the rules over and over."""
    language_of = {
        name: {(word,): weight / sum(members.values()) for word, weight in members.items()}
        for name, members in CLASSES.items()
    }
    language_of |= {left: {} for left in grammar.rules_of}
    for _ in range(iterations):
        for left, rules in grammar.rules_of.items():
            total_weight = sum(rule.weight for rule in rules)
            language = defaultdict(float)
            for rule in rules:
                strings = {(): rule.weight / total_weight}
                for symbol in rule.right:
                    strings = concatenate(strings, language_of[symbol])
                for string, probability in strings.items():
                    language[string] += probability
            language_of[left] = language
    return language_of


def concatenate(prefixes, suffixes):
    """Concatenate two weighted languages, keeping only the short strings."""
    strings = defaultdict(float)
    for prefix, suffix in product(prefixes, suffixes):
        if len(prefix + suffix) <= MAX_LENGTH:
            strings[prefix + suffix] += prefixes[prefix] * suffixes[suffix]
    return strings


@given(grammars())
def test_all_accept_what_the_rules_make(grammar):
    language = languages(grammar, 10)["S"]
    model = GrammarModel(grammar)
    unweighted = GrammarModel(grammar, GrammarRecipe("none", scfg=False, bigram="none"))
    automaton, inexact = backward_automaton(grammar)
    for sentence in SENTENCES:
        expected = sentence in language
        assert model.accepts(sentence) == expected
        assert unweighted.accepts(sentence) == expected
        assert bool(model.parser.chart(sentence).full_parse) == expected
        states = {0}
        for word in reversed(sentence):
            arcs = (arc for state in states for arc in automaton.arcs[state].items())
            states = {target for name, target in arcs if word in CLASSES[name]}
        assert bool(states & automaton.accepting) in ((True, expected) if inexact else (expected,))


@given(grammars())
def test_probabilities_are_the_sums_over_all_parses(grammar):
    model = GrammarModel(grammar)
    language = languages(grammar, 60)["S"]
    # They are scaled to the sentences that end, and may be damped by length, so strings of one length are compared.
    for length in range(1, MAX_LENGTH + 1):
        log_ratios = [
            model.log_probability(sentence) - math.log10(probability)
            for sentence, probability in language.items()
            if len(sentence) == length
        ]
        assert not log_ratios or np.ptp(log_ratios) < 0.02


@given(grammars(), st.booleans(), st.randoms(use_true_random=False))
def test_the_next_words_sum_to_one(grammar, is_weighted, rng):
    scorer = GrammarModel(grammar, GrammarRecipe("none", scfg=is_weighted, bigram="none")).new_scorer()
    state = scorer.start()
    for _ in range(12):
        tokens, scores = scorer.continuations(state)
        assert (10.0**scores).sum() == pytest.approx(1, abs=1e-4)
        state = scorer.score(state, rng.choice(tokens.tolist()))[1]


@given(grammars())
def test_no_fewer_partial_trees_would_do(grammar):
    parser = GrammarModel(grammar).parser
    phrases = set().union(*languages(grammar, 10).values())
    fewest = {(): 0}
    for sentence in SENTENCES:
        cuts = (cut for cut in range(len(sentence)) if sentence[cut:] in phrases)
        fewest[sentence] = 1 + min(fewest[sentence[:cut]] for cut in cuts)
        partial_trees = parser.trees(sentence)
        assert len(partial_trees) == fewest[sentence]
        assert "".join(tree.text for tree in partial_trees) == "".join(word.text for word in sentence)


def test_the_next_words_of_a_shop(tmp_path):
    model = model_of(tmp_path)
    expected = {"を": 1 / 4, "です": 1 / 4, "2": 1 / 6, "3": 1 / 6, "5": 1 / 6}
    assert model.next_words(model.parser.words_of("りんご")) == pytest.approx(expected)
    assert model.next_words(model.parser.words_of("りんごです")) == {"": 1}
    assert model.next_words(model.parser.words_of("です")) == {}
    expected = "(count (number 3) (unit 個)) (? の) (order (goods (fruit ぶどう)) (please (desu です)))"
    assert trees(model, "3個のぶどうです") == expected


def test_the_likeliest_parse_is_given(tmp_path):
    text = "public <s> = /{}/ <a> 丙 | /{}/ 甲 <b>; <a> = 甲 乙; <b> = 乙 丙;"
    assert trees(model_of(tmp_path, text.format(2, 1)), "甲乙丙") == "(s (a 甲 乙) 丙)"
    assert trees(model_of(tmp_path, text.format(1, 2)), "甲乙丙") == "(s 甲 (b 乙 丙))"


def test_words_written_alike_keep_their_own_sounds(tmp_path):
    model = model_of(tmp_path, "public <s> = 一日:ついたち から | 一日:いちにち 中;")
    first_of_month, _, whole_day, throughout = model.grammar.words
    assert model.accepts([whole_day, throughout])
    assert not model.accepts([first_of_month, throughout])
    assert accepts(model, "一日中")


@pytest.mark.parametrize("rule", ["はい <s>", "<s> はい", "<s> <s>"])
def test_a_sentence_of_200_words_is_parsed(tmp_path, rule):
    model = model_of(tmp_path, f"public <s> = {rule} | はい;")
    words = model.grammar.words * 200
    assert model.accepts(words)
    assert str(model.parser.trees(words)[0]).count("はい") == 200


def test_a_highly_ambiguous_grammar_is_refused_at_the_limit(tmp_path):
    names = [f"<{number}>" for number in range(20)]
    rules = "".join(f"{left} = はい | {' | '.join(map(' '.join, product(names, names)))};\n" for left in names)
    model = model_of(tmp_path, "public " + rules)
    assert model.accepts(model.grammar.words * 5)
    for parse in (model.parser.chart, model.accepts):
        with pytest.raises(LimitError, match="too ambiguous"):
            parse(model.grammar.words * 200)


def test_paths_round_a_loop_meet_in_one_state(tmp_path):
    model = model_of(tmp_path, "public <s> = (赤 と | 青)+ です;")
    scorer = model.new_scorer()
    ends = [model.forward(scorer, model.parser.words_of(text))[-1].keys() for text in ("青", "赤と", "青、赤と青")]
    assert ends[0] == ends[1] == ends[2] != set()
