"""Why a document cannot be read, in the same words for every format."""

from dedup.sources.failures import NotTextError, ReadError


def corrupt(kind: str, cause: object) -> ReadError:
    return ReadError("corrupt", f"The {kind} file is damaged ({cause}): save or copy it again.")


def truncated(kind: str) -> ReadError:
    return ReadError("truncated", f"The {kind} file ends early: copy or download it again.")


def password() -> ReadError:
    return ReadError("password", "It is locked by a password or DRM: save an unprotected copy.")


def no_text() -> NotTextError:
    return NotTextError("no text", "It has no text, as with a scan: run OCR on it first.")


def too_deep(limit: int) -> ReadError:
    return ReadError("too deep", f"It nests over {limit:,} levels deep: save it as plain text.")


def not_a(kind: str, data: bytes) -> ReadError:
    """For a file that does not start as its name promises, and has no other's signature."""
    if not data:
        return truncated(kind)
    if data[:256].lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith(b"mime-version:"):
        return ReadError("corrupt", f"It is mail or a web archive, not {kind}: name it .eml.")
    return ReadError("corrupt", f"It is not {kind}, or its start is damaged: check its extension.")
