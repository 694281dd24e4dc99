"""The one error type, and the channel for warnings."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("rescore")
_warned: set[object] = set()


class RescoreError(Exception):
    """Bad data. The message names the place, the cause and the remedy."""

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        file: object = None,
        line: int | None = None,
        offset: int | None = None,
        utterance: str | None = None,
    ) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)
        self.line = line
        self.offset = offset
        self.utterance = utterance

    def __str__(self) -> str:
        parts = (("", self.file), ("line ", self.line), ("byte ", self.offset))
        place = ", ".join(
            f"{label}{value}"
            for label, value in (*parts, ("utterance ", self.utterance))
            if value is not None
        )
        message = f"{place}: {self.cause}" if place else self.cause
        return f"{message}. {self.remedy}" if self.remedy else message


class UsageError(RescoreError):
    """Options that are out of range or do not fit each other or the input."""


class MismatchError(RescoreError):
    """Files that do not belong together, so that no part of the result could be trusted."""


def missing_extra(extra: str, what: str, file: object = None) -> UsageError:
    """The error for `what`, such as "a neural model", when its libraries are not installed."""
    return UsageError(
        f"{what} needs the extra '{extra}'",
        f'At the top of a clone, run pip install ".[{extra}]". Or give pip "WHEEL[{extra}]" or '
        f'"asr-rescore[{extra}] @ git+URL", if you installed from one of those.',
        file=file,
    )


def import_failure(error: Exception, extra: str, what: str, file: object = None) -> RescoreError:
    """`missing_extra`, unless the library is there and has failed to load."""
    if isinstance(error, ModuleNotFoundError):
        return missing_extra(extra, what, file)
    remedy = f"Install the extra '{extra}' again, so that its libraries' versions agree."
    return RescoreError(f"a library for {what} failed to load: {reason_of(error)}", remedy)


def reason_of(error: Exception) -> str:
    """The first line of a library's error, for use in a message."""
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def warn_once(message: str, *arguments: object, about: object = None) -> None:
    """For a call that may stand in a loop: warn only the first time, of each thing `about`."""
    if (key := (message, arguments if about is None else about)) not in _warned:
        _warned.add(key)
        log.warning(message, *arguments)


@contextmanager
def muted() -> Iterator[None]:
    """Hold back notices and warnings, for work that would only repeat them."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """'1 word' or '1,200 words'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quoted(text: str | bytes, limit: int = 60) -> str:
    """A user's text made short and printable, for use in a message."""
    if isinstance(text, bytes):
        text = text[: 4 * limit].decode(errors="replace")
    return repr(text if len(text) <= limit else text[:limit] + "…")
