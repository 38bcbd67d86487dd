"""A text file in any common encoding, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tomo._core.errors import TomoError
from tomo._io import limits
from tomo._io.streams import first_bytes, iter_bytes

BLOCK_BYTES = 6_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Name it .zip, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 or netCDF file, and a text table is needed here",
    b"%PDF": "a PDF document, and a text table is needed here",
}


class NotTextError(TomoError):
    """A file that is whole, but of a kind that tomo does not read."""


@dataclass(frozen=True)
class Block:
    """Consecutive lines. Only the file's last line may lack its line end."""

    text: bytes
    first_line: int
    last: bool
    guessed_encoding: bool


def iter_blocks(path: Path, limit: int) -> Iterator[Block]:
    """The whole file, which may hold up to `limit` bytes."""
    decode = _decoder(path, first_bytes(path))
    pieces = iter_bytes(path, BLOCK_BYTES, limit, to_line_end=True)
    piece, rest, line = next(pieces, b""), b"", 1
    while piece:
        following = next(pieces, b"")
        text = decode(piece)
        # A final "\r" waits, since its "\n" may open the next piece.
        end = text.rfind(b"\n") + 1
        end = max(end, text.rfind(b"\r", end, -1) + 1) if following else len(text)
        if following and not end:
            piece, rest = following, rest + text
            _check_line_length(path, rest)
            continue
        text, rest = rest + text[:end], text[end:]  # No copy, if the piece is whole lines.
        _check_line_length(path, text)
        text, guessed = _clean(text)
        yield Block(text, line, not following, guessed)
        piece, line = following, line + count_line_ends(text)


def count_line_ends(text: bytes) -> int:
    """Four times as fast as `bytes.count`, and other threads run meanwhile."""
    codes, cached = np.frombuffer(text, np.uint8), 2**19
    pieces = (codes[start : start + cached] for start in range(0, len(codes), cached))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def first_lines(path: Path) -> list[str]:
    """The lines at the start of the file, from which its format is told."""
    start = first_bytes(path)
    return _clean(_decoder(path, start)(start))[0].decode().split("\n")


def _decoder(path: Path, start: bytes) -> Callable[[bytes], bytes]:
    """What turns this file's pieces into an encoding in which ASCII is itself."""
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise NotTextError(f"{path} is {what}.")
    sample = start[:2048]
    encoding = next((name for mark, name in _MARKS.items() if sample.startswith(mark)), None)
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if encoding is None and max(even, odd) > 0.4 * len(sample) > 10 * min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is not None:
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
        return lambda piece: decoder.decode(piece).encode()
    if sum(byte < 9 or 13 < byte < 26 for byte in sample) > 0.05 * len(sample):
        raise NotTextError(f"{path} is a binary file, in no format that tomo reads here.")
    return lambda piece: piece


def _clean(text: bytes) -> tuple[bytes, bool]:
    """Valid UTF-8 with plain line ends, and whether a code page had to be guessed."""
    guessed = False
    if np.frombuffer(text, np.uint8).max(initial=0) > 127:  # Faster than `isascii`.
        # Files that were joined end to end have a byte-order mark at each joint.
        text = text.replace(codecs.BOM_UTF8, b"")
        try:
            text.decode()
        except UnicodeDecodeError:
            text, guessed = text.decode(errors="tomo-cp1252").encode(), True
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.rstrip(b"\x00\x1a"), guessed


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("tomo-cp1252", _as_cp1252)


def _check_line_length(path: Path, text: bytes) -> None:
    size = limits.MAX_LINE_BYTES
    for start in range(0, len(text) - size + 1, size // 2):
        if text.find(b"\n", start, start + size) < 0 and text.find(b"\r", start, start + size) < 0:
            raise TomoError(
                f"{path} has a line of over {size / 1e6:g} MB, which is the limit. Is it a table?"
            )
