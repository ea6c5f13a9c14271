"""The errors that users are shown, and help in wording them."""

import contextlib
import difflib
import errno
from collections.abc import Iterable, Iterator
from pathlib import Path

RESUME = "Finished work is kept: run the same command again to go on"


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place and the fix."""


class RunError(RuntimeError):
    """The input is sound, but the work cannot go on. The message says what to do."""


@contextlib.contextmanager
def prefixed(place: str | Path) -> Iterator[None]:
    """Put the place of the input, such as a file and its line, in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextlib.contextmanager
def explaining_faults() -> Iterator[None]:
    """Turn the machine's faults, such as a full disk, into a `RunError` that says what to do."""
    try:
        yield
    except MemoryError as error:
        raise RunError(
            f"Memory ran out. {RESUME}, with more memory, a longer [detrend] bin or fewer --jobs."
        ) from error
    except BrokenPipeError:
        raise
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            problem = f"The disk is full or over its quota{where}. Free some space"
        else:
            problem = f"{error.strerror or error}{where}"
        raise RunError(f"{problem}. {RESUME}.") from error


def suggest(name: str, known: Iterable[str]) -> str:
    """One sentence that offers the nearest known name, or else lists them all."""
    names = list(known)
    whole_word = [known for known in names if name and name.lower() in known.split("_")]
    close = whole_word or difflib.get_close_matches(name.lower(), names, n=1)
    close = close or difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."


def explain(error: BaseException) -> str:
    """What a user is told in place of a traceback."""
    if isinstance(error, KeyboardInterrupt):
        return f"interrupted. {RESUME}."
    if isinstance(error, InputError | RunError):
        return f"error: {error}"
    return (
        f"internal error: {type(error).__name__}: {error}\nThis is a fault in poetlite. Please "
        "report it, with the output of the same command under POETLITE_DEBUG=1."
    )
