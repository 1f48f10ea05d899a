"""Reading users' files as text, and saying where in them a fault lies."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kinegen.errors import KinegenError

MAX_DESCRIPTION_BYTES = 32 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of any refusal raised inside."""
    try:
        yield
    except KinegenError as error:
        raise KinegenError(f"{place}: {error}") from error


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's failure to read the file into a refusal."""
    try:
        if path.is_dir():
            raise KinegenError(f"{path} is a folder. Name a file in it.")
        yield
    except OSError as error:
        raise KinegenError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def read_bytes(path: Path, limit: int = MAX_DESCRIPTION_BYTES) -> bytes:
    with reading(path), path.open("rb") as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise KinegenError(f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the right file.")
    if not content.strip():
        raise KinegenError(f"{path} is empty. Check that it was saved whole.")
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > max(min(len(content), 2000) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def encoding_of(content: bytes, declared: str | None = None) -> str:
    """The first that fits of the marked encoding, the declared one, UTF-8 and the Western code pages."""
    for encoding in filter(None, (marked_encoding(content), declared, "utf-8", "cp1252")):
        try:
            content.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        return encoding
    return "latin-1"


def decode(content: bytes) -> str:
    """Text without its byte-order mark, with Unix line ends."""
    text = content.decode(encoding_of(content)).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")
