"""Rivers and tidal channels from terrain models of whole regions, as connected vector networks."""

import importlib
from typing import TYPE_CHECKING, Any

from tiledforest.errors import InputError, InputWarning

if TYPE_CHECKING:
    from tiledforest.api import (
        basins,
        burn,
        compare,
        extract,
        ingest,
        open_dtm,
        plan,
        rasters,
        sections,
    )
    from tiledforest.evaluation import evaluate
    from tiledforest.network.result import Network, open_network
    from tiledforest.options.settings import Settings

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "InputWarning",
    "Network",
    "Settings",
    "basins",
    "burn",
    "compare",
    "evaluate",
    "extract",
    "ingest",
    "open_dtm",
    "open_network",
    "plan",
    "rasters",
    "sections",
]

# Each name is imported when it is first used, so that the command and its workers start quickly.
_OUTSIDE_API = {
    "Network": "network.result",
    "Settings": "options.settings",
    "evaluate": "evaluation",
    "open_network": "network.result",
}


if not TYPE_CHECKING:  # or a type checker would let any misspelt name pass

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = _OUTSIDE_API.get(name, "api")
        return getattr(importlib.import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
