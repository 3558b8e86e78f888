"""Opening a zip, unless its list of files alone would fill the memory."""

import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ..core.errors import HumorError
from .text import peek

MAX_LISTING_BYTES = 96 * 2**20
# Raised for damage, passwords and unknown kinds of compression.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, struct.error)
_TAIL_BYTES = 2**16 + 128
# The records that end a zip, the 64-bit one first, and where each states the listing's size.
_ENDS = ((b"PK\6\6", "<40xQ"), (b"PK\5\6", "<12xI"))


def is_zip(path: Path) -> bool:
    """By its start, so that a cut-off zip counts too."""
    return (peek(path) or b"").startswith((b"PK\3\4", b"PK\5\6"))


@contextmanager
def open_zip(file: Path | IO[bytes]) -> Iterator[zipfile.ZipFile]:
    """Errors do not name the file."""
    with ExitStack() as stack:
        stream = stack.enter_context(file.open("rb")) if isinstance(file, Path) else file
        stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        tail = stream.read()
        end = tail.rfind(_ENDS[1][0])
        # The 64-bit record and its locator take the 76 bytes before the plain one.
        for (mark, fields), at in zip(_ENDS, (end - 76, end), strict=True):
            if at >= 0 and tail.startswith(mark, at):
                if struct.unpack_from(fields, tail, at)[0] > MAX_LISTING_BYTES:
                    raise HumorError("lists too many files, or is damaged. Split the clip.")
                break
        yield stack.enter_context(zipfile.ZipFile(stream))
