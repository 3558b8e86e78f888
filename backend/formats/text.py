"""The one place where a user's text file becomes a string, however it was saved."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path

from ..core.errors import HumorError

MAX_TEXT_BYTES = 256 * 2**20

_PEEK_BYTES = 2**16
_CHUNK_BYTES = 2**20
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a plain or gzipped file. The limit holds for the unzipped size too."""
    return decode_text(read_bytes(path, max_bytes))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file past the limit is refused before any of it is held in memory."""
    try:
        if path.exists() and not path.is_file():
            raise HumorError(f"{path}: is no ordinary file. Choose a file.")
        with _opened(path) as file:
            size = path.stat().st_size
            if isinstance(file, gzip.GzipFile):
                size = 0
                while size <= max_bytes and (chunk := file.read(_CHUNK_BYTES)):
                    size += len(chunk)
                file.seek(0)
            if size > max_bytes:
                raise HumorError(
                    f"{path}: holds over {max_bytes / 2**20:g} MB, the limit. Use a shorter file."
                )
            return file.read(size)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise HumorError(f"{path}: is a damaged or cut-off gzip file. Copy it again.") from error
    except OSError as error:
        raise HumorError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path."
        ) from error


def peek(path: Path) -> bytes | None:
    """How a file starts, to tell its kind by. Empty for a folder; None if it cannot be read."""
    try:
        if path.is_dir():
            return b""
        if not path.is_file():
            return None
        with _opened(path) as file:
            return file.read(_PEEK_BYTES)
    except (OSError, ValueError, zlib.error, EOFError):
        return None


def decode_text(data: bytes) -> str:
    """Text without byte order marks or end-of-file padding, whose lines end in a line feed."""
    text = _decode(data).replace("\ufeff", "").rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    with path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # Our formats are mostly ASCII, so in UTF-16 without a mark every other byte is zero.
    start = data[:4096].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # A code page cannot be told from the bytes. This one keeps different names different.
        return data.decode("latin-1").translate(_WINDOWS_1252)


_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}
