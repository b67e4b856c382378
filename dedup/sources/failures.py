"""Why a file or a record was not read."""

from dedup.results import Skipped


class ReadError(Exception):
    """Becomes a `Skipped`. The source is tried again on the next run."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def skipped(self, source: str, line: int | None = None) -> Skipped:
        return Skipped(source, line, self.reason, self.detail)

    def __reduce__(self) -> tuple[object, ...]:
        """Survives pickling, whatever arguments a subclass takes."""
        return Exception.__new__, (type(self), *self.args), vars(self)


class NotTextError(ReadError):
    """The source holds no text, so trying again is of no use until it changes."""


class NoTextFieldError(ReadError):
    """A record, or every record of a collection, lacks the field that holds the text."""

    def __init__(self, detail: str) -> None:
        super().__init__("no text field", detail)


def as_read_error(error: Exception) -> ReadError:
    """Whatever goes wrong with one source costs only that source."""
    if isinstance(error, ReadError):
        return error
    if isinstance(error, OSError):
        return from_system(error)
    if isinstance(error, MemoryError):
        return ReadError("too large", "Its parser ran out of memory: split it.")
    cause = f"{type(error).__name__}: {str(error)[:200]}"
    return ReadError("parser failed", f"Its parser failed ({cause}): save a fresh copy of it.")


def from_system(error: OSError) -> ReadError:
    if isinstance(error, PermissionError):
        return ReadError("no permission", "Permission is denied: grant read access to it.")
    cause = error.strerror or error
    return ReadError("unreadable", f"{cause}: check that it is there and can be opened.")
