"""Prefectures, and the nine blocks that Iwasawa et al. (2022) summarise by."""

from typing import NamedTuple

from geofert.messages import InputError


class Prefecture(NamedTuple):
    japanese: str
    english: str


PREFECTURES = {
    "01": Prefecture("北海道", "Hokkaido"),
    "02": Prefecture("青森県", "Aomori"),
    "03": Prefecture("岩手県", "Iwate"),
    "04": Prefecture("宮城県", "Miyagi"),
    "05": Prefecture("秋田県", "Akita"),
    "06": Prefecture("山形県", "Yamagata"),
    "07": Prefecture("福島県", "Fukushima"),
    "08": Prefecture("茨城県", "Ibaraki"),
    "09": Prefecture("栃木県", "Tochigi"),
    "10": Prefecture("群馬県", "Gunma"),
    "11": Prefecture("埼玉県", "Saitama"),
    "12": Prefecture("千葉県", "Chiba"),
    "13": Prefecture("東京都", "Tokyo"),
    "14": Prefecture("神奈川県", "Kanagawa"),
    "15": Prefecture("新潟県", "Niigata"),
    "16": Prefecture("富山県", "Toyama"),
    "17": Prefecture("石川県", "Ishikawa"),
    "18": Prefecture("福井県", "Fukui"),
    "19": Prefecture("山梨県", "Yamanashi"),
    "20": Prefecture("長野県", "Nagano"),
    "21": Prefecture("岐阜県", "Gifu"),
    "22": Prefecture("静岡県", "Shizuoka"),
    "23": Prefecture("愛知県", "Aichi"),
    "24": Prefecture("三重県", "Mie"),
    "25": Prefecture("滋賀県", "Shiga"),
    "26": Prefecture("京都府", "Kyoto"),
    "27": Prefecture("大阪府", "Osaka"),
    "28": Prefecture("兵庫県", "Hyogo"),
    "29": Prefecture("奈良県", "Nara"),
    "30": Prefecture("和歌山県", "Wakayama"),
    "31": Prefecture("鳥取県", "Tottori"),
    "32": Prefecture("島根県", "Shimane"),
    "33": Prefecture("岡山県", "Okayama"),
    "34": Prefecture("広島県", "Hiroshima"),
    "35": Prefecture("山口県", "Yamaguchi"),
    "36": Prefecture("徳島県", "Tokushima"),
    "37": Prefecture("香川県", "Kagawa"),
    "38": Prefecture("愛媛県", "Ehime"),
    "39": Prefecture("高知県", "Kochi"),
    "40": Prefecture("福岡県", "Fukuoka"),
    "41": Prefecture("佐賀県", "Saga"),
    "42": Prefecture("長崎県", "Nagasaki"),
    "43": Prefecture("熊本県", "Kumamoto"),
    "44": Prefecture("大分県", "Oita"),
    "45": Prefecture("宮崎県", "Miyazaki"),
    "46": Prefecture("鹿児島県", "Kagoshima"),
    "47": Prefecture("沖縄県", "Okinawa"),
}

_LAST_PREFECTURE_OF_BLOCK = {
    "Hokkaido": "01",
    "Tohoku": "07",
    "North Kanto": "10",
    "South Kanto": "14",
    "Hokuriku-Koshinetsu": "20",
    "Tokai": "24",
    "Kinki": "30",
    "Chugoku-Shikoku": "39",
    "Kyushu-Okinawa": "47",
}
BLOCKS = {
    code: next(block for block, last in _LAST_PREFECTURE_OF_BLOCK.items() if code <= last)
    for code in PREFECTURES
}

_CODE_OF_SPELLING = {
    spelling: code
    for code, (japanese, english) in PREFECTURES.items()
    for spelling in (code, code.lstrip("0"), japanese, japanese[:-1], english.lower())
}


def find_prefecture(name: object) -> str | None:
    """The two-digit code for a prefecture's code or its Japanese or English name."""
    return _CODE_OF_SPELLING.get(str(name).strip().lower().removesuffix(" prefecture"))


def prefecture_code(name: str) -> str:
    """Like :func:`find_prefecture`, but an unknown name is refused."""
    code = find_prefecture(name)
    if code:
        return code
    raise InputError("{name!r} is no prefecture. Give its name or code: Niigata, 新潟県 or 15.", name=name)
