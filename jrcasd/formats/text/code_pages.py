"""Which legacy code pages turn a file's bytes into words.

Statistical detectors need prose. These files have a few names among numbers, so each candidate is
asked only whether those names are spelt as its languages spell.
"""

import re
import unicodedata
from collections.abc import Callable

# The second byte of an Asian character can be a letter or a sign of ASCII.
_WORD = re.compile(rb"[A-Za-z]{0,20}(?:[\x80-\xff][\x40-\x7e]{0,20}){1,100}")
_SIGNS = re.compile(
    "^[«„“\u2018€£§©°µ¿¡±•]|[»“”…€°ºª®™²³½]$|[\u00a0\u00b4\u00d7\u2013\u2014\u2019·]|[@[-`{-~]"
)
_WESTERN = "àáâãäåæçèéêëìíîïðñòóôõöøùúûüýþÿßœšž"
_CENTRAL = "áâäăąćčçďđéëęěíîĺľłńňóôöőŕřśşšţťúüůűýźżž"
_CYRILLIC = "".join(map(chr, range(0x430, 0x460))) + "\u0491"
_SHARE_THAT_MUST_FIT = 0.9
# The first is by far the most used, and the second seldom fits by accident.
_FAVOURITES = ("cp1252", "cp1251")


def readings(data: bytes) -> dict[str, str]:
    """For each code page that fits, the first foreign word as it reads."""
    words, found = _WORD.findall(data), {}
    for code_page, fits in _CANDIDATES.items():
        read = [word.decode(code_page, "replace") for word in words]
        fitting = [all(part.isascii() or fits(part) for part in _SIGNS.split(w)) for w in read]
        if sum(fitting) > _SHARE_THAT_MUST_FIT * len(words):
            found[code_page] = read[0]
    for favourite in _FAVOURITES:
        if favourite in found:
            return {favourite: found[favourite]}
    return found


def _in_alphabet(word: str, letters: str) -> bool:
    """And with no capital after a small letter, unless it is a plain one."""
    foreign = [(at, letter) for at, letter in enumerate(word) if not letter.isascii()]
    return all(
        letter.lower() in letters and not (letter.isupper() and word[:at][-1:].islower())
        for at, letter in foreign
    )


def _latin(letters: str) -> Callable[[str], bool]:
    """Accented letters stand among plain ones."""
    unlikely = re.compile("[^A-Za-z]{4}|^[^A-Za-z]{3}$")
    return lambda word: _in_alphabet(word, letters) and not unlikely.search(word)


def _cyrillic(word: str) -> bool:
    usual_case = word[1:].islower() or word.isupper() or len(word) == 1
    return _in_alphabet(word, _CYRILLIC) and usual_case and not re.search("[A-Za-z]", word)


def _script(standard: str, *names: str) -> Callable[[str], bool]:
    """Only the everyday characters, which the code page's national standard has."""

    def fits(word: str) -> bool:
        foreign = [letter for letter in word if not letter.isascii()]
        everyday = all(letter.encode(standard, "ignore") for letter in foreign)
        return everyday and all(unicodedata.name(c, "").startswith(names) for c in foreign)

    return fits


_CANDIDATES = {
    "cp1252": _latin(_WESTERN),
    "cp1250": _latin(_CENTRAL),
    "cp850": _latin(_WESTERN),
    "mac_roman": _latin(_WESTERN),
    "cp1251": _cyrillic,
    "gbk": _script("gb2312", "CJK"),
    "cp932": _script("shift_jis", "CJK", "HIRAGANA", "KATAKANA"),
    "cp949": _script("iso2022_kr", "HANGUL SYLLABLE"),
}
