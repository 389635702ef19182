"""A text file's bytes as UTF-8, whatever it was encoded with."""

import codecs
import itertools
import re

from lexis._support.errors import LexisError, listed, warn

# UTF-32's marks come first, because one of them starts like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\r\n]*")


def as_utf8(content: bytes, encoding: str | None, name: str) -> bytes:
    """The text in UTF-8, without a byte-order mark. A mark overrules `encoding`."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:2000])
    if encoding is not None:
        content = _decoded(content, encoding, name).encode()
    elif not content.isascii() and b"\0" not in content and not _is_utf8(content):
        content = _from_code_page(content, name)
    if b"\0" in content:
        raise LexisError(f"{name} is damaged or no text file. If it is of another format, give it that one's suffix.")
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    return content.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decoded(content: bytes, encoding: str, name: str, hint: str = "") -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise LexisError(f"There is no encoding {encoding!r}. Try 'utf-8', 'cp1252' or 'utf-16'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise LexisError(f"Line {line:,} of {name} is not {encoding}. Give the file's encoding=.{hint}") from None


def _from_code_page(content: bytes, name: str) -> bytes:
    """No file says which code page it is in, so the commonest is taken, and its effect is shown."""
    from charset_normalizer import from_bytes

    starts = [found.start() for found in itertools.islice(_LINE_BEYOND_ASCII.finditer(content), 200)]
    sample = b" ".join(content[max(start - 20, 0) : start + 40] for start in starts)
    cells = list(dict.fromkeys(cell for cell in re.split(rb'[,;|"\s]', sample) if not cell.isascii()))
    guesses = from_bytes(b" ".join(cells))
    plausible = not guesses or any("cp1252" in guess.could_be_from_charset for guess in guesses)
    hint = "" if plausible else f" It may be {guesses[0].encoding!r}."
    text = _decoded(content, "cp1252", name, hint)
    shown = listed((cell.decode("cp1252") for cell in cells), 3)
    warn(
        f"{name} is not UTF-8 and was read as Windows-1252, which gives {shown}. "
        f"Confirm that with encoding='cp1252', or give the right one.{hint}"
    )
    return text.encode()
