"""Draw the manual's picture of simulated lidar.

python docs/tools/simulator.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tiledforest.synthetic.lidar import DISTRICTS, simulate

ROWS = 3

if __name__ == "__main__":
    figure = Figure((1.6 * len(DISTRICTS), 1.85 * ROWS), layout="constrained")
    for (row, column), ax in np.ndenumerate(figure.subplots(ROWS, len(DISTRICTS))):
        district = list(DISTRICTS)[column]
        sample = simulate([1, row, column], district=district)
        light = sum(np.gradient(sample.heights))
        shade = 0.5 + 0.5 * np.tanh((light - np.nanmedian(light)) / (1.5 * np.nanstd(light)))
        picture = np.dstack([np.nan_to_num(shade, nan=1)] * 3)
        picture[sample.centre > 0.7], picture[sample.culvert > 0.7] = (0, 0.35, 1), (1, 0, 0)
        ax.imshow(picture)
        ax.set_title(f"{district}, {sample.cell:.2g} m", fontsize=9)
        ax.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "simulator.jpg", dpi=100)
