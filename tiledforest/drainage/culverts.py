"""Notches along the links between channels, so that routing follows them.

A notch lies above the beds that it joins, and the higher the more doubtful its link is. So water
takes it only where it has no lower way, and a cycle is cut at a doubtful link before a sure one.
"""

import numpy as np

from tiledforest.kernels.painting import paint
from tiledforest.kernels.rasters import Patch, values_at
from tiledforest.kernels.records import Record, record_type

# A link as the chain leaves it. Its beds, their depth and the crest between them are in metres.
CROSSING = record_type(
    **dict.fromkeys(("ax", "ay", "bx", "by", "za", "zb", "depth", "crest"), "f8"),
    log_odds="f8",  # by its own terms alone
    probability="f8",
)


def burn_depths(depths: np.ndarray, params: Record) -> np.ndarray:
    """How far channels are lowered. A shallow one gets less, or it would draw a river's water."""
    return depths + params["trench"] * (depths * params["exaggeration"] / params["deep"]).clip(
        0.3, 1
    )


def notch_heights(links: np.ndarray, runoff: Patch, params: Record) -> np.ndarray:
    """Infinite where there is no notch."""
    middles = 0.5 * (links["ax"] + links["bx"] + 1j * (links["ay"] + links["by"]))
    slope = values_at(runoff, middles)
    burn = burn_depths(links["depth"], params) * (1 - slope)
    # Its own odds order the notches, as the chain's count would differ with the seed and the tile.
    weight = np.where(links["probability"] > 0.5, 1, 0.5) / (1 + np.exp(-0.5 * links["log_odds"]))
    filled = (links["crest"] - np.maximum(links["za"], links["zb"])) / (links["depth"] + 1e-6)
    weight = np.maximum(weight, 1 - filled.clip(0))  # an open mouth needs no belief
    share = 1 - (1 - params["notch"]) * weight
    heights = np.maximum(links["za"], links["zb"]) - burn + share * (burn + links["depth"])
    # On a slope, a notch would lead off any stream that it meets, so only a likely link has one.
    heights += slope * (links["probability"] < 0.5) * (links["crest"] - heights).clip(0)
    notches = runoff._replace(values=np.full_like(runoff.values, -np.inf))
    paint(notches, links, np.full(len(links), 0.5), -heights)
    return -notches.values
