"""Output that could not be written: a full disk, or a pipe whose reader has gone."""

import errno
import os
import stat
import sys
from contextlib import suppress
from typing import TextIO

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def lack_of_room(error: BaseException | None) -> OSError | None:
    """The system's error behind this one, if that says that a disk or a quota is full."""
    while error and not (isinstance(error, OSError) and error.errno in _NO_ROOM):
        error = error.__cause__ or error.__context__
    return error if isinstance(error, OSError) else None


def is_own_empty_file(stream: TextIO) -> bool:
    """Whether the stream goes to a file that holds nothing else, not even the messages."""
    with suppress(OSError, ValueError, AttributeError):
        file = os.fstat(stream.fileno())
        shared = os.path.samestat(file, os.fstat(sys.stderr.fileno()))
        return stat.S_ISREG(file.st_mode) and not file.st_size and not shared
    return False


def abandon(stream: TextIO, empty_it: bool = False) -> None:
    """Drop what is still to be written, or Python would fail at it again and exit with 120."""
    with suppress(OSError, ValueError):
        if empty_it:
            os.ftruncate(stream.fileno(), 0)
    with suppress(OSError, ValueError):
        descriptor = stream.fileno()
        os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), descriptor)
        os.close(nowhere)
