"""From bytes to text."""

import codecs
import itertools
import re

from bayesits.errors import DataError, warn
from bayesits.tables.cells import option

_MARKS = {  # UTF-32's come first, since one begins as UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = ["äöüßé", "àâçèéêëîïôùûœ", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "åäöæøé", "áðéíóúýþæö"]
_CENTRAL = ["ąćęłńóśźż", "áäčďéěíľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"]
# A table has too few words for a statistical detector, so Latin pages are told apart by whether
# the accents all belong to one language.
_LATIN = [
    ("cp1252", _WESTERN),
    ("mac_roman", _WESTERN),
    ("cp1250", _CENTRAL),
    ("cp1254", ["çğıöşüâi̇"]),  # noqa: RUF001
    ("cp850", _WESTERN),
]
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949", "koi8_r"]
_SIGNS = re.compile(  # those that stand beside words, and not inside them
    r"[\xa0µ\u2019\u2013\u2014°]|(?<![^\W\d])[€£¥§©®±¿¡«“„\u2018\xd7÷½¼¾·•…‰≤≥]|"
    r"[€£®™²³ºª»”“·…](?![^\W\d])"
)
_WORD = re.compile(rb"[A-Za-z]{0,20}(?:[\x80-\xff][A-Za-z@\[-`{-~]{0,20})+")
_CONTROL = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), 0x1B)]


def decode(content: bytes, encoding: str | None, where: str) -> tuple[str, str]:
    """The text of a file, and the encoding in which it was read."""
    content = content if encoding else _mended(content)
    used = encoding or _declared(content) or _code_page(content, where)
    try:
        text = content.decode(used)
    except (LookupError, TypeError):
        raise DataError(f"encoding: got {encoding!r}. Give one such as 'cp1252'.") from None
    except ValueError:
        text = "\0"
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if _has_controls(text):
        raise DataError(
            f"data: {where} is not text in {used}, nor a workbook or an SPSS or Stata file. Save "
            f"it as CSV, or name its encoding, as in {option('encoding', repr('utf-16'))}."
        )
    return text, used


def _has_controls(text: str) -> bool:
    """Whether it has characters that no table of text has."""
    return any(character in text for character in _CONTROL)


def _mended(content: bytes) -> bytes:
    """UTF-8 into which a few letters were typed in Windows' Western page."""
    if content.isascii() or b"\0" in content[:4000]:
        return content
    text = content.decode("utf-8", "surrogateescape")
    stray = len(text) - len(text.encode("utf-8", "ignore").decode())
    if not 0 < 4 * stray <= len(text) - len(text.encode("ascii", "ignore")) - stray:
        return content
    pages = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return text.translate(pages).encode()


def _declared(content: bytes) -> str | None:
    """The encoding that a mark names, or that the bytes leave no doubt of."""
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes, where: str) -> str:
    start = max(0, next(re.finditer(rb"[\x80-\xff]", content)).start() - 20)
    words = b" ".join(dict.fromkeys(_WORD.findall(content[start : start + 2**20])))[:20_000]
    found = next((page for page, own in _LATIN if _reads_well(words, page, own)), None)
    if found is None and _reads_well(words, "cp1252", ["".join(_WESTERN)]):
        found = "cp1252"
    if found == "cp1252" or b"\0" in content:
        return "cp1252"
    if found is None:
        from charset_normalizer import from_bytes

        best = from_bytes((words + b" ") * 8, cp_isolation=_OTHERS).best()
        mostly_latin = len(re.findall(rb"[A-Za-z]", words)) > len(words) / 2
        found = "latin-1" if best is None or mostly_latin else best.encoding
    if not _has_controls(content[:4000].decode("latin-1")):
        warn(
            f"data: {where} does not say its encoding, and is read as {found}, which gives "
            f"{words.decode(found, 'replace')[:40]!r}. If that is garbled, name the encoding, as "
            f"in {option('encoding', repr('cp1251'))}."
        )
    return found


def _reads_well(words: bytes, page: str, alphabets: list[str]) -> bool:
    text = _SIGNS.sub(" ", words.decode(page, "replace"))
    accents = {letter for letter in text.lower() if not letter.isascii()}
    odd = re.search(r"[^\x00-\x7f]{4}", text) or any(
        a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(text)
    )
    return not odd and any(accents <= set(alphabet) for alphabet in alphabets)
