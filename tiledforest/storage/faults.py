"""What a store's exception means. Each client has classes of its own, and none is imported."""

import errno
from collections.abc import Iterator

# The libraries whose exceptions, when they carry no HTTP status, are about the connection.
_CONNECTION_FAULTS = {
    ("aiohttp", "ClientConnectionError"),
    ("aiohttp", "ClientPayloadError"),
    ("botocore", "ConnectionError"),
    ("botocore", "HTTPClientError"),
    ("botocore", "IncompleteReadError"),
    ("fsspec", "FSTimeoutError"),
    ("requests", "ConnectionError"),
}


def causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def is_passing(error: BaseException) -> bool:
    """Whether the store was busy or out of reach, so that the request may succeed unchanged."""
    for cause in causes(error):
        if status := _status(cause):
            return status >= 500 or status in (408, 429)
        if isinstance(cause, ConnectionError | TimeoutError) or _kinds(cause) & _CONNECTION_FAULTS:
            return True
    return isinstance(error, OSError) and error.errno == errno.EBUSY


def is_denial(error: BaseException) -> bool:
    """Whether the keys are missing, wrong or not allowed to do that."""
    return any(
        isinstance(cause, PermissionError)
        or _status(cause) in (401, 403)
        or ("botocore", "NoCredentialsError") in _kinds(cause)
        or (type(cause) is OSError and str(cause).startswith("Forbidden"))  # gcsfs's 403
        for cause in causes(error)
    )


def is_plain_denial(error: BaseException) -> bool:
    """Whether no other reason is named, such as an expired token or an archived object."""
    answers = (each for each in causes(error) if ("botocore", "ClientError") in _kinds(each))
    codes = {vars(each)["response"].get("Error", {}).get("Code") for each in answers}
    return codes <= {"AccessDenied", "403"}  # the answer to HEAD has only its status


def summary(error: BaseException) -> str:
    """The first cause, in one line."""
    *_, first = causes(error)
    if status := _status(first):
        return f"HTTP status {status}: {getattr(first, 'message', first)}"[:200]
    return " ".join(str(first).split())[:200] or type(first).__name__


def _kinds(error: BaseException) -> set[tuple[str, str]]:
    return {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(error).__mro__}


def _status(error: BaseException) -> int | None:
    kinds = _kinds(error)
    if ("botocore", "ClientError") in kinds:
        return vars(error)["response"].get("ResponseMetadata", {}).get("HTTPStatusCode")
    if ("aiohttp", "ClientResponseError") in kinds:
        return vars(error)["status"]
    code = vars(error).get("code") if ("gcsfs", "HttpError") in kinds else None
    return int(code) if code else None
