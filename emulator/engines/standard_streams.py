"""Write safely to standard output and error, in whatever state a script has left them.

They may be closed, on a full disk, piped to a reader that has left, or in a code page that lacks
our symbols. The commands and the engines use these functions so that none of that ends in a
traceback.
"""

import codecs
import errno
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_SIGNS = {"−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "→": "->", "…": "..."}
"""What is written for each of our signs on a stream that cannot encode it."""
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_REST_OF_CELL = re.compile(r"(\w* )( +)", re.ASCII)
"""What follows a Greek letter in a table's cell, and the padding that may be taken for its name."""


def fill_closed_streams() -> None:
    """Open the null device in place of each standard stream that is closed.

    Otherwise the next file to be opened would become a standard stream, and libuv aborts on that.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def prepare_streams() -> None:
    """Make sure that stdout and stderr exist, and that they spell out what they cannot encode."""
    fill_closed_streams()
    codecs.register_error("nashnet.spell", _spell)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="nashnet.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which writes γ as gamma and ≤ as <=.

    A whole word in another script is escaped instead, as spelling would disguise it.
    """
    assert isinstance(error, UnicodeEncodeError)
    text, place = error.object, error.start
    sign, end = text[place], place + 1
    greek = _GREEK.fullmatch(unicodedata.name(unicodedata.normalize("NFKC", sign)[0], ""))
    if not greek or any(map(str.isalpha, text[place - 1 : place] + text[end : end + 1])):
        return _SIGNS.get(sign) or sign.encode("ascii", "backslashreplace").decode(), end
    word = greek[2].lower().replace("lamda", "lambda")
    word = word.title() if greek[1] == "CAPITAL" else word
    if cell := _REST_OF_CELL.match(text, end):  # a table's next column stays where it was
        return word + cell[1] + cell[2][len(word) - 1 :], cell.end()
    return word, end


def _discard(stream: TextIO) -> None:
    """Send a broken stream to the null device.

    What is left in its buffer would otherwise fail again at exit, and change the exit status.
    """
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def printing() -> Iterator[None]:
    """Guard the writes to standard output that are made within this context.

    If the reader has left, as `head` does, the command goes on after them. Any other failure is
    raised as an OSError with a plain message.
    """
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        closed = errno.EINVAL if sys.platform == "win32" else errno.EPIPE
        if error.errno not in (errno.EPIPE, closed):
            raise OSError(f"standard output cannot be written ({error.strerror}).") from None


def write_aside(line: str) -> None:
    """Write a line on standard error. A failure is ignored, as there is nowhere to report it."""
    try:
        sys.stderr.write(line + "\n")  # in one piece, as other processes may share the stream
        sys.stderr.flush()
    except OSError:
        _discard(sys.stderr)
