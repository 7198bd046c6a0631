"""Bytes and text from a user's file, however it was saved."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from hedgesim.core.errors import InputError

MAX_BYTES = 256 * 2**20
"""The largest file read, before or after it is unpacked."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")
# Words of a table's header by which a code page outside Western Europe gives itself away.
_TELLTALES = {
    "cp932": "[ぁ-ヶ]{2}|日付|終値|年齢|基準日|年月|死亡率",
    "gb18030": "日期|收盘|年龄|死亡率",
    "cp950": "日期|收盤|年齡|死亡率",
    "cp949": "날짜|일자|종가|연령",
    "cp1251": "дата|цена|возраст|закрыт",
    "cp1250": "zamknięcie|najwyższy|mężczyźni|závěr|věk",
    "cp1253": "ημερομηνία|ηλικία",
    "cp1254": "kapanış|açılış|yaş",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text with Unix newlines and no byte-order mark."""
    return decode(read_bytes(path), path.name, encoding)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, taken out of a gzip or a one-file zip archive."""
    try:
        check_size(path.stat().st_size, path.name)
        with path.open("rb") as stream:
            content = _read_limited(stream, path.name)  # a pipe has no size to look up
    except FileNotFoundError:
        raise InputError(f"there is no file {path}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    try:
        return _unpacked(content, path.name)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path.name} is damaged or cut short ({error}): get it again") from None


def check_size(size: int, name: str) -> None:
    """Refuse content past the size limit."""
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_BYTES // 2**20} MiB:"
            " keep only the rows and columns you need"
        )


def _read_limited(stream: io.BufferedIOBase, name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        check_size(content.tell(), name)
    return content.getvalue()


def _unpacked(content: bytes, name: str) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(content)) as stream:
            return _read_limited(stream, name)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), name)
        members = [m for m in archive.namelist() if not re.search(r"/$|^__MACOSX/", m)]
        if {"[Content_Types].xml", "mimetype"} & set(members):  # a workbook
            return content
        if len(members) != 1:
            raise InputError(f"{name} is an archive of {len(members)} files: unpack the one to use")
        return archive.read(members[0])


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Return text by the encoding given, marked or declared; else UTF-8; else a code page."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(codec) if codec else _unlabelled(content)
    except LookupError as error:
        raise InputError(f'{name}: {error}; give `encoding` a name such as "cp1252"') from None
    except UnicodeError:
        raise InputError(f"{name} is not valid {codec} text: save it again as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file: save it as text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guessed_encoding(content: bytes) -> str | None:
    """Return the code page that `decode` falls back on, if the text is not Unicode."""
    if content.startswith(tuple(mark for mark, _ in _MARKS)) or _unmarked_utf16(content):
        return None
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(content)
    return None


def _unlabelled(content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode(_code_page(content), errors="replace")


def _code_page(content: bytes) -> str:
    if declared := _DECLARED.match(content):
        return declared[1].decode()
    for codec, telltale in _TELLTALES.items():
        if re.search(telltale, content[:4000].decode(codec, errors="replace").lower()):
            return codec
    # Digits are the same in every code page, so a wrong choice can garble only names.
    return "cp1252"
