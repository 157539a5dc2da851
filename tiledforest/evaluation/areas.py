"""The paper's pixel measure: the channels' footprints against the true area."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from rasterio import features

from tiledforest.evaluation.inputs import Mask
from tiledforest.evaluation.scores import Scores


def against_mask(channels: GeoDataFrame, mask: Mask) -> Scores:
    """A pixel is covered if its centre is. Ground that the mask does not know is left out."""
    if channels.crs and mask.crs:
        channels = channels.to_crs(mask.crs)
    covered = np.zeros(mask.inside.shape, np.uint8)
    if len(channels):
        features.rasterize(channels.geometry, out=covered, transform=mask.transform)
    found = covered.view(bool) & mask.known
    both = np.count_nonzero(found & mask.inside)
    return _scores(float(both), float(np.count_nonzero(found)), float(mask.inside.sum()))


def against_polygons(channels: GeoDataFrame, reference: GeoDataFrame) -> Scores:
    found, true = (
        shapely.union_all(shapely.make_valid(frame.geometry.to_numpy()))
        for frame in (channels, reference)
    )
    return _scores(found.intersection(true).area, found.area, true.area)


def _scores(both: float, found: float, true: float) -> Scores:
    return Scores.of_shares(both / true, both / found) if both else Scores.of_shares(0, 0)
