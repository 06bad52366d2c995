"""Terao and others' 26 groups of parts of speech. They are ChaSen's, and are derived here from UniDic's."""

from functools import lru_cache

from kikitori.text.token import COMMA, DIGIT, NUMERAL, SYMBOL, slot_of
from kikitori.text.tokenizer import full_part_of_speech

SENTENCE_END, OTHER = "句点", "その他"
GROUPS = tuple(
    f"""名詞・一般 名詞・代名詞 名詞・副詞可能 名詞・サ変接続 名詞・形動語幹 名詞・非自立 名詞・接尾 名詞・その他
    動詞・自立 動詞・非自立 動詞・その他 形容詞 副詞・一般 副詞・助詞接続 連体詞
    助詞・格助詞 助詞・接続助詞 助詞・係助詞 助詞・並立助詞 助詞・連体化 助詞・その他 助動詞
    記号 読点 {SENTENCE_END} {OTHER}""".split()
)
# UniDic lacks some of the groups. And a token keeps no subtype, so a particle goes by its commonest use.
_LISTED_WORDS = {
    ("名詞", "名詞・非自立"): "こと 事 もの 物 ため 為 ところ 所 わけ 訳 はず つもり まま とき 時 ほう 方 うち",
    ("形状詞", "名詞・非自立"): "よう 様 そう みたい",
    ("助詞", "名詞・非自立"): "ん",
    ("助動詞", "動詞・その他"): "れ れる れれ られ られる られれ せ せる させ させる",
    (
        "副詞",
        "副詞・助詞接続",
    ): "そう こう どう 少し すぐ ちょっと あまり ほとんど いつも かなり しばらく たくさん 全く よく",
    ("助詞", "助詞・格助詞"): "が を に へ と で から より",
    ("助詞", "助詞・接続助詞"): "て ば ながら けど けれど けれども し つつ",
    ("助詞", "助詞・係助詞"): "は も こそ しか さえ",
    ("助詞", "助詞・並立助詞"): "や たり だり やら",
    ("助詞", "助詞・連体化"): "の",
}
_GROUP_OF_WORD = {(text, pos): group for (pos, group), texts in _LISTED_WORDS.items() for text in texts.split()}
# The first key that a full part of speech begins with gives its group.
_BY_PART_OF_SPEECH = {
    "名詞-普通名詞-副詞可能": "名詞・副詞可能",
    "名詞-普通名詞-サ変": "名詞・サ変接続",
    "名詞-普通名詞-形状詞可能": "名詞・形動語幹",
    "名詞-普通名詞-助数詞可能": "名詞・接尾",
    "名詞-固有名詞": "名詞・その他",
    "名詞": "名詞・一般",
    NUMERAL: "名詞・その他",
    DIGIT: "名詞・その他",
    "代名詞": "名詞・代名詞",
    "形状詞": "名詞・形動語幹",
    "接尾辞": "名詞・接尾",
    "動詞-非自立可能": "動詞・非自立",
    "動詞": "動詞・自立",
    "副詞": "副詞・一般",
    "助詞": "助詞・その他",
    SYMBOL: "記号",
    **{name: name for name in ("形容詞", "連体詞", "助動詞", "記号")},
}


@lru_cache(maxsize=1 << 16)
def group_of(key: str) -> int:
    """Return the index in `GROUPS` of a token such as 東京+名詞. <s> and </s> are in the group of the full stop."""
    text, _, pos = key.rpartition("+")
    if key in ("<s>", "</s>", COMMA.key):
        return GROUPS.index("読点" if text else SENTENCE_END)
    if slot_of(key):
        return GROUPS.index("名詞・その他")
    full_pos = full_part_of_speech(text, pos) if pos in ("名詞", "動詞") else pos
    matching_groups = (group for prefix, group in _BY_PART_OF_SPEECH.items() if full_pos.startswith(prefix))
    return GROUPS.index(_GROUP_OF_WORD.get((text, pos)) or next(matching_groups, OTHER))
