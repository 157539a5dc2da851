"""What a path or a URL means. Nothing here asks a store."""

import os
import posixpath
import re
from urllib.parse import parse_qs, quote, unquote, urljoin

_SCHEME = re.compile(r"[a-zA-Z][\w+.:-]+://")  # one letter would be a Windows drive
# Either name may hold "::" itself, but only the archive's is absolute.
_ARCHIVE_START = re.compile(r"::(?=/|[a-zA-Z][\w+.-]*:/)")
_GDAL_STORES = {"s3": "s3://", "gs": "gs://", "az": "az://", "adls": "abfs://", "curl": ""}


def is_remote(url: str) -> bool:
    return bool(_SCHEME.match(url)) and not url.startswith("file://")


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_partial(name: str) -> bool:
    """Whether a file is what a killed run left behind: half a write, or a lock."""
    return name.startswith(".") and name.endswith(".partial")


def absolute(location: str | os.PathLike[str]) -> str:
    """A form of the location that means the same in any working directory.

    Its separator is "/" on Windows too, so paths and URLs can be split and joined alike.
    """
    url = os.fspath(location)
    if url.startswith("/vsi") and (translated := _from_gdal(url)):
        return translated
    if url.startswith(("zip://", "zip+")):
        return _in_archive(url)
    if is_remote(url):
        scheme, _, rest = url.partition("://")
        return f"{scheme.lower()}://{rest.rstrip('/')}"
    if url.startswith("file://"):
        url = re.sub(r"^file://(localhost(?=/)|/(?=[a-zA-Z]:/))?", "", url)
        url = url if os.path.lexists(url) else unquote(url)
    return os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/")


def split_archive(url: str) -> tuple[str, str]:
    """The member and the archive of `zip://MEMBER::ARCHIVE`; for any other URL, "" and itself."""
    if not url.startswith("zip://") or not (cut := _ARCHIVE_START.search(url)):
        return "", url
    return url[len("zip://") : cut.start()], url[cut.end() :]


def bucket_of(url: str) -> str:
    """The URL of the bucket or host; "" for a local path."""
    url = split_archive(url)[1]
    return "/".join(url.split("/")[:3]) if is_remote(url) else ""


def file_name(url: str) -> str:
    """The last part of a location, without a web address's query."""
    member = split_archive(url)[0]
    path = unquote(re.split("[?#]", url)[0]) if is_web(url) else member or url
    return path.rpartition("/")[2]


def beside(url: str, name: str) -> str:
    """The location of a name that is relative to a file's folder. A signature is not kept."""
    member, archive = split_archive(url)
    if member:
        return f"zip://{posixpath.normpath(posixpath.join(member, '..', name))}::{archive}"
    if is_web(url):
        return urljoin(url, f"./{quote(name)}")
    bucket = bucket_of(url)
    return bucket + posixpath.normpath(posixpath.join(url[len(bucket) :], "..", name))


def lies_in(url: str, folder: str) -> bool:
    """Whether a location is a folder or within it, by whatever links either is reached."""
    url, folder = (name if is_remote(name) else os.path.realpath(name) for name in (url, folder))
    return f"{url}/".replace(os.sep, "/").startswith(f"{folder}/".replace(os.sep, "/"))


def _from_gdal(path: str) -> str | None:
    """GDAL's name for a file in a store, on the web or in an archive, as ours."""
    if path.startswith("/vsicurl?"):
        return parse_qs(path.partition("?")[2]).get("url", [None])[0]
    prefix, _, rest = path.removeprefix("/vsi").partition("/")
    rest = f"/{rest}" if re.match(r"vsi\w+[/?]", rest) else rest  # a chain may have one slash
    if (store := _GDAL_STORES.get(prefix.removesuffix("_streaming"))) is not None:
        return absolute(store + re.sub(r"^(https?:)/(?!/)", r"\1//", rest))  # as Path leaves it
    if prefix == "gzip":
        return absolute(rest)
    if prefix != "zip":
        return None
    parts = re.fullmatch(r"\{(.+)\}/?(.*)", rest) or re.fullmatch(r"(?i)(.+?\.zip)/(.*)", rest)
    archive, member = parts.groups() if parts else (rest, "")
    if not (archive.startswith("/") or is_remote(archive) or os.path.exists(archive)):
        archive = f"/{archive}" if os.path.exists(f"/{archive}") else archive  # Path took a slash
    return _joined(member, archive)


def _in_archive(url: str) -> str:
    """fsspec's `zip://MEMBER::ARCHIVE`, or rasterio's `zip+SCHEME://ARCHIVE!MEMBER`."""
    member, archive = split_archive(url)
    if member:
        return _joined(member, archive)
    rest = url[len("zip+") :] if url.startswith("zip+") else url[len("zip://") :]
    if "::" in rest:
        member, _, archive = rest.partition("::")
        return _joined(member, archive)
    parts = re.fullmatch(r"(?i)(.+?\.zip)!(.*)", rest) or re.fullmatch(r"(?i)(.+\.zip)/(.*)", rest)
    return _joined(parts[2], parts[1]) if parts else absolute(rest)


def _joined(member: str, archive: str) -> str:
    member = member.strip("/")
    return f"zip://{member}::{absolute(archive)}" if member else absolute(archive)
