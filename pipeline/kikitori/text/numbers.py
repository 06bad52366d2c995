"""Numbers in digits as the words that are spoken, and those words as numbers again.

A number is split by place (2024 into 2000, 20 and 4), so that some forty words can say every number.
"""

import re

from kikitori.text.token import NUMERAL, Token

_DIGITS = ["ゼロ", "イチ", "ニ", "サン", "ヨン", "ゴ", "ロク", "ナナ", "ハチ", "キュー"]
_PLACES = {1: "", 10: "ジュー", 100: "ヒャク", 1000: "セン"}
_IRREGULAR = {
    10: "ジュー",
    100: "ヒャク",
    300: "サンビャク",
    600: "ロッピャク",
    800: "ハッピャク",
    1000: "セン",
    3000: "サンゼン",
    8000: "ハッセン",
}
_MYRIADS = [("兆", "チョー", 10**12), ("億", "オク", 10**8), ("万", "マン", 10**4)]
_MAX_DIGITS = 16
_KANJI_DIGITS = "一二三四五六七八九"
_IN_KANJI = re.compile("(?:(D?)千)?(?:(D?)百)?(?:(D?)十)?(D)?".replace("D", f"[{_KANJI_DIGITS}]"))
_POINT = Token(".", NUMERAL, "テン")


def read_number(digits: str) -> list[Token]:
    """Return the spoken words of a number such as 2024 or 3.14. With a leading zero it is read digit by digit."""
    whole, point, fraction = digits.partition(".")
    by_digit = whole.startswith("0") or len(whole) > _MAX_DIGITS
    tokens = read_digits(whole) if by_digit else _read_integer(int(whole))
    return [*tokens, _POINT, *read_digits(fraction)] if point else tokens


def read_digits(digits: str) -> list[Token]:
    """Return a spoken word for each digit."""
    return [Token(digit, NUMERAL, _DIGITS[int(digit)]) for digit in digits]


def _read_integer(value: int) -> list[Token]:
    tokens = []
    for text, reading, size in _MYRIADS:
        count, value = divmod(value, size)
        if count:
            tokens += [*_read_integer(count), Token(text, NUMERAL, reading)]
    for place in reversed(_PLACES):
        digit, value = divmod(value, place)
        if digit:
            reading = _IRREGULAR.get(digit * place, _DIGITS[digit] + _PLACES[place])
            tokens.append(Token(str(digit * place), NUMERAL, reading))
    return tokens


def join_number(number: str, piece: str) -> str | None:
    """Return `number` with the next spoken piece added, or None if that piece is no part of it.

    >>> join_number("2000", "20"), join_number("3.", "1"), join_number("20", "30")
    ('2020', '3.1', None)
    """
    if re.fullmatch(r"[1-9][0-9]{1,3}", number) and re.fullmatch(r"[1-9]0*", piece):
        fits = number.endswith("0" * len(piece))
        return number[: -len(piece)] + piece if fits else None
    if re.fullmatch(r"[0-9]+", number) and piece == ".":
        return number + piece
    if re.fullmatch(r"[0-9]+\.[0-9]*|0[0-9]*", number) and re.fullmatch(r"[0-9]", piece):
        return number + piece
    return None


def as_digits(piece: str) -> str | None:
    """Convert a number below ten thousand from kanji to digits. ASCII is returned as it is, and all else gives None.

    >>> as_digits("三百"), as_digits("二十五"), as_digits("7"), as_digits("万")
    ('300', '25', '7', None)
    """
    if piece.isascii():
        return piece
    if not (match := _IN_KANJI.fullmatch(piece)):
        return None
    return "".join(str(_place_digit(kanji)) for kanji in match.groups()).lstrip("0")


def _place_digit(kanji: str | None) -> int:
    """Return the digit of one decimal place: 0 if the place is missing, and 1 if it has no digit, as in 百."""
    if kanji is None:
        return 0
    return _KANJI_DIGITS.index(kanji) + 1 if kanji else 1
