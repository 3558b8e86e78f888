"""The files that pickles come in: plain, compressed as joblib does it, or in torch's zip."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.errors import HumorError
from ..arrays import MAX_UNPACKED_BYTES
from ..text import peek, read_bytes
from ..zips import ZIP_ERRORS, is_zip, open_zip
from .inert_pickle import load_inert, refusing_damage

_PROTOCOLS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_OLD_STARTS = (b"(dp", b"(lp", b"}q", b"]q", b"ccollections\n")  # of protocols 0 and 1
_ZLIB = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_BZIP2, _LZMA, _LZ4 = b"BZh", (b"\xfd7zXZ", b"\x5d\0\0"), b"\x04\x22\x4d\x18"
_BLOCK_BYTES = 2**20  # bzip2 gives nothing before it has read a whole block
_DAMAGED = "is a damaged or cut-off pickle. Copy it again."


def is_pickle(path: Path) -> bool:
    start = peek(path) or b""
    try:
        if is_zip(path):
            with open_zip(path) as archive:
                return _torch_folder(archive.namelist()) is not None
        if start.startswith(_BZIP2):
            with path.open("rb") as file:
                start = file.read(_BLOCK_BYTES)
        if start.startswith(_LZ4):  # whose first bytes are stored as they are
            return any(protocol in start[:32] for protocol in _PROTOCOLS)
        return _unpacked(start, 16, whole=False).startswith((*_PROTOCOLS, *_OLD_STARTS))
    except (OSError, HumorError, *ZIP_ERRORS):
        return False


@contextmanager
def open_pickle(path: Path) -> Iterator[Any]:
    """Its content, as `load_inert` gives it. Errors may not name the file."""
    with refusing_damage(_DAMAGED):
        try:
            if not is_zip(path):
                data = read_bytes(path, MAX_UNPACKED_BYTES)
                yield load_inert(_unpacked(data, MAX_UNPACKED_BYTES, whole=True))
                return
            with open_zip(path) as archive:
                names, folder = archive.namelist(), _torch_folder(archive.namelist())
                _check_size(sum(entry.file_size for entry in archive.infolist()))
                is_big = (name := f"{folder}byteorder") in names and archive.read(name) == b"big"
                yield load_inert(
                    archive.read(f"{folder}data.pkl"),
                    lambda key: archive.read(f"{folder}data/{key}"),
                    ">" if is_big else "<",
                )
        except (OSError, *ZIP_ERRORS) as error:
            raise HumorError(_DAMAGED) from error


def _torch_folder(names: list[str]) -> str | None:
    """Named after the file as it was saved."""
    folders = (name.removesuffix("data.pkl") for name in names if name.endswith("/data.pkl"))
    return next((folder for folder in folders if f"{folder}version" in names), None)


def _unpacked(data: bytes, most: int, *, whole: bool) -> bytes:
    """Up to `most` bytes. Reading a file has undone gzip already."""
    failures: Any = (zlib.error, OSError)
    if data.startswith(_LZ4):
        raise HumorError("is compressed with LZ4, which is not read. Save it with compress=3.")
    if data.startswith(_ZLIB):
        unpacker: Any = zlib.decompressobj()
    elif data.startswith(_BZIP2):
        import bz2  # not every build of Python has these two

        unpacker = bz2.BZ2Decompressor()
    elif data.startswith(_LZMA):
        import lzma

        unpacker, failures = lzma.LZMADecompressor(memlimit=MAX_UNPACKED_BYTES), lzma.LZMAError
    else:
        return data
    try:
        data = unpacker.decompress(data, most + 1)
    except failures as error:
        raise HumorError(_DAMAGED) from error
    _check_size(len(data))
    if whole and not unpacker.eof:
        raise HumorError(_DAMAGED)
    return data


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise HumorError("unpacks to over 1 GB, the limit for arrays. Use a shorter recording.")
