"""Model-written sentences with random strings of digits, from which the general model learns how those are said."""

import random
from collections.abc import Iterator

from kikitori.text.digit_strings import DIGIT_READINGS, SEPARATOR
from kikitori.text.token import COMMA, DIGIT, Token
from kikitori.text.tokenizer import tokenize

_ENDINGS = (
    "| です | です | ですね | ですか | でございます | になります | ですけど | だよ | でお願いします | で合っていますか"
)
# For each kind of number: its shapes, in which x is any digit and n is any but 0; what comes before; and what after.
_KINDS = [
    (
        "0n0-xxxx-xxxx 090-xxxx-xxxx 080-xxxx-xxxx 03-nxxx-xxxx 06-nxxx-xxxx 0nx-nxx-xxxx 0nxx-xx-xxxx 0120-xxx-xxx",
        "| | 電話番号は | 電話番号は、 | 番号は | 電話は | お電話は | 携帯は | 携帯の番号は | 私の電話番号は | 連絡先は"
        "| ファックスは | お問い合わせは | フリーダイヤル | はい、 | えーと、 | ご予約は | 電話番号が | 電話",
        _ENDINGS + "| まで | までお電話ください | までご連絡ください"
        "| にかけてください | に電話して | へどうぞ | から | 番です",
    ),
    ("xxx-xxxx", "| 郵便番号は | 郵便番号は、 | 郵便番号 | 郵便番号が | 住所は", _ENDINGS + "| 、東京都 | の"),
    (
        "n0n n0n n0n nxn nx0n",
        "| | 部屋は | お部屋は | 部屋番号は | 会議室は | 病室は | 場所は | マンションの | ホテルの",
        "号室 | 号室です | 号室の | 号室に | 号室へ | 号室で | 号室は | 号室まで | 号室を"
        "| 号室から | 教室 | 会議室 | です",
    ),
    (
        "xxx xxxx xxxx xxxxx xxxxxx xxxxxxx xxxxxxxx xxxx-xxxx",
        "| 番号は | 暗証番号は | 会員番号は | 予約番号は | 口座番号は | 受付番号 | 注文番号は"
        "| 内線 | 内線は | コードは | 下4桁は",
        _ENDINGS + "| 番 | 番の方 | を入力してください | を押してください | と",
    ),
]
_READING_WEIGHTS = {"0": (6, 3, 1), "7": (9, 1)}
_DIGITS_OF_SHAPE = {"x": "0123456789", "n": "123456789"}


def digit_sentences(count: int) -> Iterator[list[Token]]:
    """Yield sentences that each hold one string of digits, in any of the ways that it may be said."""
    rng = random.Random(0)
    kinds = [(shapes.split(), _phrases(before), _phrases(after)) for shapes, before, after in _KINDS]
    for _ in range(count):
        shapes, before, after = rng.choice(kinds)
        yield [*rng.choice(before), *_say(rng.choice(shapes), rng), *rng.choice(after)]


def _phrases(alternatives: str) -> list[list[Token]]:
    # Each is tokenised between two digit strings, so that its words get the parts of speech that they have beside one.
    return [tokenize(f"000 {phrase.strip()} 000")[3:-3] for phrase in alternatives.split("|")]


def _say(shape: str, rng: random.Random) -> Iterator[Token]:
    between_groups = rng.choice([[], [], [COMMA], [SEPARATOR], [SEPARATOR], [SEPARATOR, COMMA]])
    for symbol in shape:
        if symbol == "-":
            yield from between_groups
        else:
            digit = rng.choice(_DIGITS_OF_SHAPE.get(symbol, symbol))
            yield Token(digit, DIGIT, rng.choices(DIGIT_READINGS[digit], _READING_WEIGHTS.get(digit))[0])
