"""How well a recogniser hears some clips."""

from kikitori import Recognizer, score


def error_rate(utterances, **options):
    with Recognizer(**options) as recognizer:
        heard = "".join(recognizer.transcribe(own.audio).text for own in utterances)
    return score("".join(own.text for own in utterances), heard).cer
