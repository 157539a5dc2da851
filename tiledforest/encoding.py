"""Text in the encodings that editors and spreadsheets save."""

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def encoding_of(data: bytes) -> str:
    """Of a file, or of its start."""
    import chardet

    data = data.rstrip(b"\x1a")  # DOS's mark for the end, which would make a short text binary
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    return found["encoding"] or "utf-8"  # none, if it is not text


def decode(data: bytes) -> str:
    return data.decode(encoding_of(data), errors="replace")
