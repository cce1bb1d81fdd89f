"""Standard output and error, made so that printing does not end a command before it has written its files."""

import io
from typing import Any, TextIO


class _Pipe(io.FileIO):
    """A pipe that drops what is written after its reader has left, as `head` does."""

    def write(self, data: Any) -> int:
        """Write the bytes. If the reader has left, report them all as written."""
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def forgiving(stream: TextIO) -> TextIO:
    """Return a stream that survives a closed pipe, and characters that its encoding lacks."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="replace")  # A terminal that lacks β can still show the rest.
    if stream.isatty():
        return stream
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
