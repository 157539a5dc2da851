"""What the user is told when something is wrong. No message holds a URL's password or signature."""

import re
from typing import Any

_USER = re.compile(r"(?:(?<=://)|(?<=http:/)|(?<=https:/))[^/\s]*@", re.IGNORECASE)
# A name may hold blanks. The punctuation of the sentence around it is kept.
_QUERY = re.compile(r"((?:https?:/|/vsicurl)[^?\n]*)\?\S*[^\s,;:.)\]'\"]", re.IGNORECASE)


def without_secrets(value: Any) -> Any:
    """Text, or JSON values, without the user, password and query of any URL in them."""
    if isinstance(value, dict):
        return {key: without_secrets(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [without_secrets(each) for each in value]
    return _QUERY.sub(r"\1", _USER.sub("", value)) if isinstance(value, str) else value


class _Message(Exception):
    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))

    def add_note(self, note: str) -> None:
        super().add_note(without_secrets(note))


class InputError(_Message, ValueError):
    """A fault that the user can mend. The message names the cause, the value and the remedy."""


class AccessError(InputError, PermissionError):
    """A store or a file system denies a request, and will until its permissions change."""

    # Dask calls this to unpickle it, and ValueError's would fail.
    __new__ = PermissionError.__new__  # type: ignore[assignment]


class DamageError(InputError):
    """A file that tiledforest wrote is missing, cut short or altered."""

    def __init__(self, message: str, url: str = "") -> None:
        super().__init__(message)
        self.url = url


class RunError(_Message, RuntimeError):
    """The run cannot go on, through no fault of the input. Its checkpoints stay."""


class StoreError(RunError, OSError):
    """A store or a web server kept failing. The same command may succeed later."""

    __new__ = OSError.__new__  # type: ignore[assignment]


class InputWarning(_Message, UserWarning):
    """Something was assumed or changed about the input, and the run went on."""
