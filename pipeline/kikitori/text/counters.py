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
_DEFAULT_DIGIT_READINGS = {"シ": "ヨン", "ヨ": "ヨン", "シチ": "ナナ", "ク": "キュー"}
# How a final 4, 7 or 9 is said before certain counters.
_SPECIAL_DIGITS = {
    "ヨン": {"時": "ヨ", "時間": "ヨ", "人": "ヨ", "年": "ヨ", "年間": "ヨ", "年生": "ヨ", "円": "ヨ", "月": "シ"},
    "ナナ": {"時": "シチ", "月": "シチ"},
    "キュー": {"時": "ク", "時間": "ク", "月": "ク"},
}
_VOICED_AFTER_N = {"本": "ボン", "匹": "ビキ", "杯": "バイ", "階": "ガイ", "軒": "ゲン", "足": "ゾク", "百": "ビャク"}
_H_TO_P = str.maketrans("ハヒフヘホ", "パピプペポ")
_K_H_P_ROWS = "カキクケコハヒフヘホパピプペポ"
_S_T_ROWS = "サシスセソタチツテト"
# The end of a numeral: its geminated form, and the first sounds of a counter that bring it about.
_GEMINATIONS = {
    "イチ": ("イッ", _K_H_P_ROWS + _S_T_ROWS),
    "ハチ": ("ハッ", _K_H_P_ROWS + _S_T_ROWS),
    "ジュー": ("ジュッ", _K_H_P_ROWS + _S_T_ROWS),
    "ロク": ("ロッ", _K_H_P_ROWS),
    "ャク": ("ャッ", _K_H_P_ROWS),
}


def is_known_counter(text: str) -> bool:
    """Return whether the tables here list this word as a counter."""
    return text in _COUNTER_READINGS or text in _NATIVE


def join_counter(numeral: Token, counter: Token, *, stands_alone: bool) -> tuple[Token, Token]:
    """Return the last word of a number and the counter after it, with the readings that they have together.

    `stands_alone` says that `numeral` is the whole number: 2日 is フツカ, but 22日 is ニジューニニチ.
    """
    value = int(numeral.text) if numeral.text.isdecimal() else _KANJI_VALUES.get(numeral.text, 0)
    native_counter, native_numerals = _NATIVE.get(counter.text, ("", {}))
    # A final 4 is native in a longer number too: 24日 is ニジューヨッカ.
    if value in native_numerals and (stands_alone or (value == 4 and counter.text != "つ")):
        numeral_kana, counter_kana = native_numerals[value], native_counter
    else:
        numeral_kana = _DEFAULT_DIGIT_READINGS.get(numeral.reading, numeral.reading)
        counter_kana = _COUNTER_READINGS.get(counter.text, counter.reading)
        numeral_kana, counter_kana = _join_sino_japanese(numeral_kana, counter.text, counter_kana)
    return numeral._replace(reading=numeral_kana), counter._replace(reading=counter_kana)


def _join_sino_japanese(numeral_kana: str, counter_text: str, counter_kana: str) -> tuple[str, str]:
    """Return the readings of a Sino-Japanese numeral and its counter, after gemination and voicing."""
    if special := _SPECIAL_DIGITS.get(numeral_kana, {}).get(counter_text):
        return special, counter_kana
    if not counter_kana:
        return numeral_kana, counter_kana
    is_loanword = _is_loanword(counter_text)
    for ending, (geminated, triggers) in _GEMINATIONS.items():
        if numeral_kana.endswith(ending) and counter_kana[0] in triggers:
            if not is_loanword:
                return numeral_kana.removesuffix(ending) + geminated, _h_to_p(counter_kana)
            if _geminates_before_loanword(ending, counter_kana):
                return numeral_kana.removesuffix(ending) + geminated, counter_kana
    if numeral_kana.endswith("ン") and not is_loanword:
        if counter_text in _VOICED_AFTER_N:
            return numeral_kana, counter_kana if numeral_kana == "ヨン" else _VOICED_AFTER_N[counter_text]
        if numeral_kana != "ヨン" or counter_text in ("分", "分間", "泊", "発"):
            return numeral_kana, _h_to_p(counter_kana)
    return numeral_kana, counter_kana


def _is_loanword(counter_text: str) -> bool:
    if counter_text[0] in "ケカ":  # カ月 is native, and カロリー is not
        return not "一" <= counter_text[-1] <= "鿿"
    return counter_text[0] not in "ヶヵか" and not "一" <= counter_text[0] <= "鿿"


def _geminates_before_loanword(ending: str, counter_kana: str) -> bool:
    """Return true for ten, as in ジュッパーセント, and for six and a hundred before キロ."""
    if counter_kana[0] in "ハヒフヘホ":
        return False
    return ending == "ジュー" or (counter_kana.startswith("キロ") and ending.endswith("ク"))


def _h_to_p(kana: str) -> str:
    return kana[0].translate(_H_TO_P) + kana[1:]
