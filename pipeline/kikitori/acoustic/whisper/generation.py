"""Greedy generation by speculative decoding, with a text that is already known as the draft."""

from rapidfuzz.distance import Levenshtein

from kikitori.acoustic.whisper.decoder import JAPANESE, PrefixTree
from kikitori.acoustic.whisper.vocabulary import WhisperVocabulary

# The kernels take six rows at a time, and each guess follows one generated token.
_GUESS_TOKENS = (8, 3)


def generate(
    tree: PrefixTree,
    vocabulary: WhisperVocabulary,
    draft: str,
    *,
    max_tokens: int,
    language: str = JAPANESE,
    tolerance: float = 0,
) -> str | None:
    """Return the decoder's greedy text, or None if it has not ended within `max_tokens`, as when it loops.

    Wherever the decoder departs from the draft, one pass checks that token together with guesses at how the draft
    resumes. So the draft changes only the cost, unless there is a `tolerance`: then a token that the tree already has
    is taken if it scores within so much of the best, in log10, which saves a pass.
    """
    tokens: list[int] = []
    while len(tokens) <= min(max_tokens, tree.max_tokens):
        scores = tree.next_token_scores(tokens, language)
        if scores is None:
            guesses = _guess_continuations(vocabulary.to_bytes(tokens), draft, vocabulary)
            tree.extend([tokens, *([*tokens, *guess] for guess in guesses)], language)
            continue
        best = int(scores.argmax())
        known = max(tree.children(tokens, language), key=lambda token: scores[token], default=best)
        if best != vocabulary.end_of_text and scores[known] > scores[best] - tolerance:
            best = known
        if best == vocabulary.end_of_text:
            return vocabulary.to_bytes(tokens).decode(errors="ignore").strip()
        tokens.append(best)
    return None


def _guess_continuations(generated: bytes, draft: str, vocabulary: WhisperVocabulary) -> list[list[int]]:
    """Return the tokens of the draft from the likeliest places that the generated text has reached in it."""
    try:
        text = generated.decode()
    except UnicodeDecodeError:  # the rest of a character comes first
        return []
    # Of equally good places, prefer that which takes a new word for a replacement of as many characters.
    places = sorted(range(len(draft)), key=lambda end: (Levenshtein.distance(text, draft[:end]), abs(end - len(text))))
    return [vocabulary.encode(draft[place:])[:size] for place, size in zip(places, _GUESS_TOKENS, strict=False)]
