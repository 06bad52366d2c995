"""The error rate of a recogniser on some clips."""

from kikitori import Recognizer, score


def error_rate(utterances, **options):
    """Return the CER over all the utterances of a `Recognizer` with these options."""
    with Recognizer(**options) as recognizer:
        hypothesis = "".join(recognizer.transcribe(utterance.audio).text for utterance in utterances)
    return score("".join(utterance.text for utterance in utterances), hypothesis).cer
