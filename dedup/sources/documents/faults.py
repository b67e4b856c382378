"""Why a document cannot be read, in the same words for every format."""

from dedup.sources.failures import NotTextError, ReadError

COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
"""Starts the Office formats of 1997-2003, and any later Office file that is encrypted."""

_LOOKS = {
    b"%pdf-": "a PDF file",
    b"{\\rtf": "an RTF file",
    b"pk\x03\x04": "a ZIP archive or an Office file",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"mime-version:": "a mail message or a web archive",
}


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
    """For a file that does not start as its name promises."""
    if not data:
        return truncated(kind)
    if data.startswith(COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in data:
            return password()
        detail = f"It is an Office 97-2003 file (.doc, .ppt or .xls): save it as {kind}."
        return ReadError("unsupported", detail)
    head = data[:256].lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    for start, look in _LOOKS.items():
        if head.startswith(start):
            return ReadError("corrupt", f"It is {look}, not {kind}: correct its extension.")
    return ReadError("corrupt", f"It is not {kind}, or its start is damaged: check its extension.")
