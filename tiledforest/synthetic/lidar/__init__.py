"""Simulated lidar with known channels, on which the evidence is trained.

`districts` says what lies where, `channels` and `landforms` shape each thing, and `survey` turns
the result into a terrain model and its truth.
"""

import numpy as np

from tiledforest.synthetic.lidar import survey
from tiledforest.synthetic.lidar.districts import DISTRICTS
from tiledforest.synthetic.lidar.site import Site
from tiledforest.synthetic.lidar.survey import Sample


def simulate(seed: int | list[int], cells: int = 160, district: str | None = None) -> Sample:
    """A square of ground, of a random kind and cell size. The same seed gives the same one."""
    rng = np.random.default_rng(seed)
    shares = [each.share / 100 for each in DISTRICTS.values()]
    chosen = DISTRICTS[district or rng.choice(list(DISTRICTS), p=shares)]
    cell = np.exp(np.interp(rng.uniform(0, 4), range(5), np.log(chosen.cells)))
    chosen.shape(site := Site(rng, cells, float(cell)))
    return survey.survey(site)
