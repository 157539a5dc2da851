"""Text in the encodings that editors and spreadsheets save."""

import codecs

_SEPARATORS = " \t\r\n=,;"


def encoding_of(data: bytes, is_whole: bool = False) -> str:
    """Of a file, or of its start, which may end within a character."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data.rstrip(b"\0").count(0) >= 4:
        # Only UTF-16 has more than a stray zero. Whatever its script, a table or a config file has
        # a few Latin characters, and its separators show the order of the bytes.
        texts = {order: data.decode(order, "replace") for order in ("utf-16-le", "utf-16-be")}
        return max(texts, key=lambda order: sum(map(texts[order].count, _SEPARATORS)))
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=is_whole)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    return data.decode(encoding_of(data, is_whole=True), errors="replace")
