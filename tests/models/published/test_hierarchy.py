"""The published method, on two straight channels whose places and widths are known."""

import numpy as np
import pytest
import shapely
from models.forest.forests import SIZE, sampled

from tiledforest.models import fit
from tiledforest.models.scene import Scene
from tiledforest.options.settings import Cooling, PaperWeights, Settings

TRUNK, BRANCH = shapely.linestrings([[(0, 30), (SIZE, 30)], [(50, 30), (50, SIZE)]])
BOX = (0.0, 0.0, float(SIZE), float(SIZE))


def ground(x, y):
    def bed(distance, width):
        return 0.5 - 0.5 * np.tanh(1.5 * (np.abs(distance) - 0.5 * width))

    return 0.002 * (x + y) - np.maximum(bed(y - 30, 14), 0.7 * bed(x - 50, 6) * (y > 30))


def fitted(paper=None, **options):
    """With edges of at most 12 cells, the trunk belongs to the second level."""
    heights = [sampled(ground, 1 << level) for level in range(4)]
    heights = [
        patch._replace(
            values=np.pad(
                patch.values, (16, 16 + -len(patch.values) % 16), constant_values=np.nan
            ).astype(np.float32),
            left=-16 * patch.cell,
            top=-16 * patch.cell,
        )
        for patch in heights
    ]
    scene = Scene(heights, BOX, BOX, 1.0, (2, 20), 0.0, (-1, 0.4))
    settings = Settings(preset="paper", paper=PaperWeights(radius=12, **paper or {}), **options)
    return fit(scene, settings, np.random.default_rng(0))


def shapes(lines):
    ends = np.array(lines[["ax", "ay", "bx", "by"]].tolist())
    return shapely.linestrings(ends.reshape(-1, 2, 2))


def share_found(channel, lines):
    return channel.intersection(shapely.multilinestrings(shapes(lines)).buffer(3)).length / (
        channel.length
    )


@pytest.mark.parametrize(
    "options",
    [
        {"start": "empty"},
        {"start": "empty", "cooling": Cooling(schedule="logarithmic")},
        {"start": "empty", "paper": {"birth_map": "curvature"}},
        {"start": "evidence", "effort": 0.1},
    ],
    ids=["empty", "logarithmic", "curvature", "evidence"],
)
def test_each_channel_is_found_at_its_width(options):
    lines = fitted(**options)
    for channel, width in ((TRUNK, 14), (BRANCH, 6)):
        assert share_found(channel, lines) > 0.8
        along = shapely.within(shapes(lines), channel.buffer(2))
        assert np.median(lines["width"][along]) == pytest.approx(width, rel=0.2)
    assert shapely.multilinestrings(shapes(lines)).is_simple
