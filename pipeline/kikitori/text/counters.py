"""The sound changes where a number meets its counter: イッポン, サンボン, ヨニン, フツカ."""

from kikitori.text.token import Token

_KANJI_VALUES = dict(zip("一二三四五六七八九十", range(1, 11), strict=True)) | {"二十": 20}
# The dictionary often picks the wrong reading for these after a number.
_COUNTER_READINGS = dict(
    pair.split("=")
    for pair in """
    本=ホン 匹=ヒキ 杯=ハイ 分=フン 分間=フンカン 泊=ハク 発=ハツ 歩=ホ 品=ヒン 編=ヘン 票=ヒョー 敗=ハイ 班=ハン
    月=ガツ 日=ニチ 日間=ニチカン 人=ニン 時=ジ 年=ネン 名=メー 個=コ 階=カイ 軒=ケン 歳=サイ 才=サイ 円=エン
    足=ソク 通=ツー 頭=トー 羽=ワ 話=ワ 等=トー 行=ギョー 巻=カン 代=ダイ 位=イ 世=セー 着=チャク 丁=チョー
    ヶ月=カゲツ ケ月=カゲツ ヵ月=カゲツ カ月=カゲツ
    """.split()
)
_DAYS = {
    2: "フツ",
    3: "ミッ",
    4: "ヨッ",
    5: "イツ",
    6: "ムイ",
    7: "ナノ",
    8: "ヨー",
    9: "ココノ",
    10: "トー",
    20: "ハツ",
}
_THINGS = {1: "ヒト", 2: "フタ", 3: "ミッ", 4: "ヨッ", 5: "イツ", 6: "ムッ", 7: "ナナ", 8: "ヤッ", 9: "ココノ"}
# Counter: its reading after a native numeral, and the numbers that are said so.
_NATIVE = {"日": ("カ", _DAYS), "日間": ("カカン", _DAYS), "つ": ("ツ", _THINGS), "人": ("リ", {1: "ヒト", 2: "フタ"})}
# How a final 4, 7 or 9 is said before certain counters.
_SPECIAL_DIGITS = {
    "ヨン": {"時": "ヨ", "時間": "ヨ", "人": "ヨ", "年": "ヨ", "年間": "ヨ", "年生": "ヨ", "円": "ヨ", "月": "シ"},
    "ナナ": {"時": "シチ", "月": "シチ"},
    "キュー": {"時": "ク", "時間": "ク", "月": "ク"},
}
_VOICED_AFTER_N = {"本": "ボン", "匹": "ビキ", "杯": "バイ", "階": "ガイ", "軒": "ゲン", "足": "ゾク", "百": "ビャク"}
_H_TO_P = str.maketrans("ハヒフヘホ", "パピプペポ")
_HARD, _HISSING = "カキクケコハヒフヘホパピプペポ", "サシスセソタチツテト"
# The end of a numeral: its clipped form, and the first sounds of a counter that bring it about.
_CLIPPED = {
    "イチ": ("イッ", _HARD + _HISSING),
    "ハチ": ("ハッ", _HARD + _HISSING),
    "ジュー": ("ジュッ", _HARD + _HISSING),
    "ロク": ("ロッ", _HARD),
    "ャク": ("ャッ", _HARD),
}


def is_known_counter(text: str) -> bool:
    return text in _COUNTER_READINGS or text in _NATIVE


def join_counter(numeral: Token, counter: Token, *, stands_alone: bool) -> tuple[Token, Token]:
    """The last word of a number, and the counter after it, as they sound together.

    `stands_alone` says that `numeral` is the whole number: 2日 is フツカ, but 22日 is ニジューニニチ.
    """
    value = int(numeral.text) if numeral.text.isdecimal() else _KANJI_VALUES.get(numeral.text, 0)
    native_counter, native_numerals = _NATIVE.get(counter.text, ("", {}))
    if value in native_numerals and (stands_alone or (value == 4 and counter.text != "つ")):
        number, unit = native_numerals[value], native_counter
    else:
        number = {"シ": "ヨン", "ヨ": "ヨン", "シチ": "ナナ", "ク": "キュー"}.get(numeral.reading, numeral.reading)
        number, unit = _sino_japanese(number, counter.text, _COUNTER_READINGS.get(counter.text, counter.reading))
    return numeral._replace(reading=number), counter._replace(reading=unit)


def _sino_japanese(number: str, counter: str, unit: str) -> tuple[str, str]:
    if special := _SPECIAL_DIGITS.get(number, {}).get(counter):
        return special, unit
    is_loanword = counter[0] not in "ヶケヵカ" and not "一" <= counter[0] <= "鿿" and counter[0] != "か"
    is_loanword |= counter[0] in "ケカ" and not "一" <= counter[-1] <= "鿿"
    for ending, (clipped, triggers) in _CLIPPED.items():
        if number.endswith(ending) and unit[:1] in triggers and unit:
            if not is_loanword:
                return number.removesuffix(ending) + clipped, unit[0].translate(_H_TO_P) + unit[1:]
            if unit[0] not in "ハヒフヘホ" and (ending == "ジュー" or (unit.startswith("キロ") and ending[-1] == "ク")):
                return number.removesuffix(ending) + clipped, unit
    if number.endswith("ン") and not is_loanword and unit:
        if counter in _VOICED_AFTER_N:
            return number, unit if number == "ヨン" else _VOICED_AFTER_N[counter]
        if number != "ヨン" or counter in ("分", "分間", "泊", "発"):
            return number, unit[0].translate(_H_TO_P) + unit[1:]
    return number, unit
