"""What every task of one extraction is handed."""

from dataclasses import dataclass, field

from tiledforest.options.settings import Settings
from tiledforest.parameters import Parameters
from tiledforest.pyramid.store import Pyramid


@dataclass(frozen=True)
class Job:
    pyramid: Pyramid
    settings: Settings
    work: str  # a folder of checkpoints, for this source and these settings alone
    parts: str  # the folder that takes the network's parts
    parameters: Parameters = field(default_factory=Parameters)  # before the settings bear on them
    is_new: bool = False  # if so, there are no checkpoints to look for
    reusable: str | None = None  # a folder of checkpoints that runs with other corrections share
    evidence: Pyramid | None = None  # the user's probability of a channel
    only_routes: bool = False  # if so, a tile keeps no more than its flow directions need
