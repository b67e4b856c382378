"""Everything dedup raises. Each message gives the cause and the fix."""


class DedupError(Exception):
    """The base of every error that dedup raises."""


class UsageError(DedupError, ValueError):
    """An argument is out of range or of the wrong kind."""


class SourceError(DedupError):
    """An input is missing or cannot be read as asked."""


class StoreError(DedupError):
    """The index is missing, foreign, damaged, busy, or built with other settings."""


class DedupWarning(UserWarning):
    """The answer is right, but the user should know how it came about."""
