"""A checksum of a whole NetCDF-4 file, which is verified before HDF5 parses any of it.

HDF5's own checksums leave out strings and much of a file's structure, and damage there can make the library
hang or crash. So a file ends with a trailer: a fixed mark, and the SHA-256 of every byte before the mark.
The trailer lies beyond the end that the HDF5 superblock declares, where other programs do not look. A program
that writes the dataset anew leaves it out, so an edited copy is not mistaken for a damaged one.
"""

import hashlib
import os
from typing import BinaryIO, Literal

_MARK = b"\nsurto sha256 "
_TRAILER_BYTES = len(_MARK) + 64 + 1
_BLOCK_BYTES = 2**20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_END_ADDRESS_OFFSET = {0: 40, 1: 44, 2: 28, 3: 28}
"""Where each version of the superblock holds the end-of-file address, if addresses have 8 bytes."""


def trailer(content: bytes | memoryview) -> bytes:
    """Return the bytes to append to a file that has this content: a fixed mark, and the content's SHA-256."""
    return _trailer_of(hashlib.sha256(content).hexdigest())


def verify(file: BinaryIO) -> Literal["intact", "damaged", "absent"]:
    """Compare a file with its checksum, which is "absent" from older files and from other programs' files."""
    length = _checked_length(file)
    if length is None:
        return "absent"
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, length - start)))
    return "intact" if file.read(_TRAILER_BYTES) == _trailer_of(digest.hexdigest()) else "damaged"


def has_mark(file: BinaryIO) -> bool:
    """Return whether the file ends with a trailer, whether or not the checksum in it matches."""
    return _is_mark_at(file, file.seek(0, os.SEEK_END) - _TRAILER_BYTES)


def _trailer_of(digest: str) -> bytes:
    """Return the trailer that holds this hexadecimal digest."""
    return _MARK + digest.encode() + b"\n"


def _checked_length(file: BinaryIO) -> int | None:
    """Return the number of bytes that the checksum covers, or None if the file has no checksum.

    The trailer with the checksum starts there. It is located both by the mark with which it begins and by the
    end of the file that HDF5 declares, so damage to either cannot pass for a file with no checksum.
    """
    size, declared = file.seek(0, os.SEEK_END), _declared_end(file)
    if has_mark(file) or declared == size - _TRAILER_BYTES:
        return size - _TRAILER_BYTES
    # Bytes may have been added or lost at the end, as when a transfer pads a file to whole blocks.
    return declared if declared is not None and declared < size and _is_mark_at(file, declared) else None


def _is_mark_at(file: BinaryIO, position: int) -> bool:
    """Return whether the mark that begins a trailer is at this position. A negative position has none."""
    if position < 0:
        return False
    file.seek(position)
    return file.read(len(_MARK)) == _MARK


def _declared_end(file: BinaryIO) -> int | None:
    """Return the end-of-file address in the HDF5 superblock, or None if the file starts with none.

    The superblock is the header of an HDF5 file. It begins with a signature of 8 bytes, and the next byte is
    its version, which decides where the address stands.
    """
    file.seek(0)
    head = file.read(64)
    if len(head) < 64 or not head.startswith(_HDF5_SIGNATURE) or head[8] not in _END_ADDRESS_OFFSET:
        return None
    offset = _END_ADDRESS_OFFSET[head[8]]
    return int.from_bytes(head[offset : offset + 8], "little")
