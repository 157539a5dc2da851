"""The client for a bucket or a host: with the user's keys if they open it, else anonymous."""

import errno
from dataclasses import dataclass
from typing import Any

import fsspec

from tiledforest.storage import faults
from tiledforest.storage.names import bucket_of, is_web

PATIENCE = 15.0  # seconds that a store has to answer the first request
AT_ONCE = 16  # requests
EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"}  # of this package, by scheme
_ANONYMOUS: dict[str, dict[str, Any]] = {"s3": {"anon": True}, "gcs": {"token": "anon"}}
_ZARR_METADATA = ("zarr.json", ".zmetadata", ".zarray", ".zgroup")


@dataclass(frozen=True)
class Access:
    filesystem: Any
    root: str  # the bucket's path in that file system
    known_key: str = ""  # one that could be read, if the bucket may not be listed
    fault: Exception | None = None  # why nothing at the URL could be read


# By bucket and by the client with keys, which is held so that its id stays its own.
_known: dict[tuple[str, int], tuple[Any, Access]] = {}


def access_to(url: str, afresh: bool = False) -> Access:
    """Each process finds this out at its first request, so workers need not be told."""
    bucket = bucket_of(url)
    extra = EXTRAS.get(bucket.partition("://")[0])
    # Only the bucket is parsed, since fsspec gives a meaning to "::" and "?" in a key.
    # Listings are not cached, because other processes write to the same folders.
    options: dict[str, Any] = {"use_listings_cache": False}
    if extra == "s3":
        options["max_concurrency"] = 1  # or s3fs asks for each file's size before it reads it
        options |= {"version_aware": True} if "?versionId=" in url else {}
    if is_web(url):
        # A signature holds for the address as it is spelt. Proxies and .netrc apply, as for curl.
        options["encoded"] = "%" in url and url.isascii() and " " not in url
        options["client_kwargs"] = {"trust_env": True}
    keyed, root = fsspec.core.url_to_fs(bucket, **options)
    if not extra:
        return Access(keyed, root)
    if not afresh and (known := _known.get((bucket, id(keyed)))):
        return known[1]
    key = url[len(bucket) + 1 :]
    access = _probe(keyed, root, key)
    if access.fault and faults.is_denial(access.fault):
        public = _probe(fsspec.core.url_to_fs(bucket, **options, **_ANONYMOUS[extra])[0], root, key)
        access = access if public.fault else public
    if not access.fault:
        _known[bucket, id(keyed)] = keyed, access
    return access


def copy_within(filesystem: Any, source: str, target: str) -> None:
    if hasattr(filesystem, "call_s3"):  # s3fs would first ask for the size
        (bucket, _, key), (to_bucket, _, to_key) = source.partition("/"), target.partition("/")
        try:
            origin = {"Bucket": bucket, "Key": key}
            filesystem.call_s3("copy_object", Bucket=to_bucket, Key=to_key, CopySource=origin)
            return
        except OSError as error:
            if error.errno != errno.EINVAL:  # a file of over 5 GB is copied in parts
                raise
    filesystem.cp_file(source, target)


def _probe(filesystem: Any, root: str, key: str) -> Access:
    fault = _lasting_fault(_list_one, filesystem, root, key)
    if fault and faults.is_denial(fault):
        for name in (key, *(f"{key}/{mark}" for mark in _ZARR_METADATA)) if key else ():
            if not _lasting_fault(filesystem.cat_file, f"{root}/{name}", start=0, end=1):
                return Access(filesystem, root, known_key=name)
    return Access(filesystem, root, fault=fault)


def _lasting_fault(request: Any, *arguments: Any, **options: Any) -> Exception | None:
    try:
        request(*arguments, **options)
    except Exception as error:  # each store's client has exceptions of its own
        if faults.is_passing(error):
            raise
        return error
    return None


def _list_one(filesystem: Any, bucket: str, prefix: str) -> None:
    """Unlike a test for existence, a listing tells a missing bucket from a wrong key."""
    if hasattr(filesystem, "call_s3"):
        filesystem.call_s3(
            "list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1, timeout=PATIENCE
        )
    else:
        filesystem.call("GET", "b/{}/o", bucket, prefix=prefix, maxResults=1, timeout=PATIENCE)
