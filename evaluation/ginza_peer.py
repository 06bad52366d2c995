"""The heads that GiNZA gives the words of some sentences. It runs in an environment of its own, without kikitori.

GiNZA's parser reads the features of its own tokeniser, so it is given the text, and may split that otherwise.
"""

import importlib
import json
import sys
import time


def main() -> None:
    nlp = importlib.import_module("spacy").load("ja_ginza", exclude=["ner", "compound_splitter", "bunsetu_recognizer"])
    sentences: list[list[str]] = json.load(sys.stdin)
    documents = [nlp.make_doc("".join(words)) for words in sentences]
    for token in (token for document in documents for token in document[1:]):
        token.is_sent_start = False
    start, found = time.process_time(), []
    parsed = list(nlp.pipe(documents))
    seconds = time.process_time() - start
    for words, document in zip(sentences, parsed, strict=True):
        heads = [0 if token.head == token else token.head.i + 1 for token in document]
        found.append(heads if [token.text for token in document] == words else None)
    json.dump({"seconds": seconds, "sentences": found}, sys.stdout)


if __name__ == "__main__":
    main()
