"""The options of every compiled function, and where compiled code is kept.

Two options are private to numba. Measured on 0.68:

- `_nrt=False` raises the sampler from 1.0 to 1.5 million proposals a second.
- `no_cfunc_wrapper` takes 5% off a cold compile.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tiledforest.kernels.linking import VARIANTS, EntryCompiler, offer_to_kernels

Function = TypeVar("Function", bound=Callable[..., Any])

# The packages that hold kernels. Each may call the kernels of those before it.
PACKAGES = ("kernels", "evidence", "drainage", "models", "stitch", "products")


@functools.cache
def cache_root() -> Path:
    """The first folder that can be written to, of the user's choice, cache and temporary ones."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else ""
    for folder in (
        Path(os.environ.get("NUMBA_CACHE_DIR") or home, "tiledforest"),
        Path(tempfile.gettempdir(), f"tiledforest-{user}"),
    ):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if user in ("", folder.stat().st_uid):  # the cache is code: trust nobody else's
            return folder
    return Path(tempfile.mkdtemp(prefix="tiledforest-"))


@functools.cache
def cache_folder(package: str = PACKAGES[-1]) -> Path:
    """A folder named for the sources, as numba misses an edit to a callee in another file."""
    here = Path(__file__).parent
    digest = hashlib.sha256(numba.__version__.encode())
    for name in PACKAGES[: PACKAGES.index(package) + 1]:
        for source in sorted((here.parent / name).rglob("*.py")):
            digest.update(source.read_bytes())
    return cache_root() / digest.hexdigest()[:16]


def _compiler(**options: Any) -> Callable[[Function], Function]:
    # An option left unset would be inherited from whichever caller came first.
    options = {"_nrt": False, "forceinline": False} | options
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["fastmath"] = {"contract"}  # fused multiply-adds, and nothing that assumes away NaN

    def decorate(function: Function) -> Function:
        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = str(cache_folder(function.__module__.split(".")[1]))
        try:
            from_python = numba.njit(cache=True, pipeline_class=EntryCompiler, **options)(function)
        finally:
            config.CACHE_DIR = users_folder

        @functools.wraps(function)
        def entry(*args: Any, **keywords: Any) -> Any:
            return from_python(*args, **keywords)

        offer_to_kernels(entry, function, options)
        return cast(Function, entry)

    return decorate


def instead_of(usual: Callable[..., Any], dtype: np.dtype) -> Callable[[Function], Function]:
    """Have kernels call this in place of another, when its first argument is such a record.

    The choice is made as they compile, so a loop holds only the variant that it uses.
    """

    def register(function: Function) -> Function:
        VARIANTS[usual, numba.from_dtype(dtype)] = function
        return function

    return register


allocating_kernel = _compiler(_nrt=True)
# Without numba's runtime a function cannot allocate, and so counts no references to its arrays.
kernel = _compiler()
# For the few small functions of the innermost loops, whose calls cost more than their bodies.
inlined_kernel = _compiler(forceinline=True)
