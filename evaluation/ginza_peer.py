"""Print the heads that GiNZA gives the words of some sentences. This runs in a separate environment, without kikitori.

Both input and output are JSON. GiNZA's parser reads the features of its own tokeniser, so it is given the text. A
sentence that it splits into other words gets null.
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
    start = time.process_time()
    parsed = list(nlp.pipe(documents))
    seconds = time.process_time() - start
    heads_by_sentence = []
    for words, document in zip(sentences, parsed, strict=True):
        heads = [0 if token.head == token else token.head.i + 1 for token in document]
        heads_by_sentence.append(heads if [token.text for token in document] == words else None)
    json.dump({"seconds": seconds, "sentences": heads_by_sentence}, sys.stdout)


if __name__ == "__main__":
    main()
