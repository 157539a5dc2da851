"""How the settings and the cell size bear on the models. Only here do they know of pictures."""

from tiledforest.options.settings import Settings
from tiledforest.parameters import Parameters

PICTURE_RELIEF = 5.0  # the metres that the evidence takes a picture's range for
LEAST_AREA = 8  # cells that feed a channel, however large they are: the neighbours of one
NEVER = 1e30  # an area that nothing reaches
# Noise is never taken as less than these, or perfectly smooth ground would be all evidence.
LEAST_NOISE = 0.004  # metres, or of a picture's range
ROUNDING_NOISE = 0.3  # of the step to which values were rounded


def is_default(settings: Settings) -> bool:
    """Whether the lines are chosen from the flow tree, and not by another model beforehand."""
    return settings.model == "forest" and not settings.preset and settings.start == "evidence"


def seeks_wide_rivers(settings: Settings) -> bool:
    """Whether channels may be as wide as the coarsest level can show."""
    return not (settings.max_width or settings.image)


def least_noise(settings: Settings, height_range: tuple[float, float], step: float) -> float:
    scale = height_range[1] - height_range[0] if settings.image else 1.0
    return max(LEAST_NOISE * scale, ROUNDING_NOISE * step, 1e-12)


def chance_hollows(settings: Settings) -> dict[str, float]:
    """Two of candy's weights. Chance hollows are deeper the wider they are, but not in pictures."""
    depth, growth = (1.5, 0.0) if settings.image else (0.65, 0.65)
    return {"valley": depth, "wide_valley": growth}


def channel_cells(area: float, power: float, cell: float) -> float:
    """The cells of slopes that feed a channel."""
    return max(area * cell ** (power - 2), LEAST_AREA)


def parameters_for(
    settings: Settings,
    cell: float,
    height_range: tuple[float, float],
    usual: Parameters | None = None,
) -> Parameters:
    usual, factor = usual or Parameters(), 1 / settings.sensitivity
    # A trench that is made to look deep enough passes for a ditch.
    exaggeration = max(1.0, usual.deep / (settings.min_depth or usual.deep))
    if settings.evidence:  # the user's probabilities have no banks to measure, and no fall
        exaggeration, usual = 1.0, usual._replace(resolved=NEVER, gully=NEVER)
    # Runoff says nothing of width, so it cannot speak for a channel that has to be wide.
    drains = (settings.min_width or 0) <= 3 * cell
    drains &= settings.model == "forest" and not settings.preset
    has_shores = height_range[1] != height_range[0]
    usual = usual._replace(min_area=settings.min_area or 0.0, has_water=has_shores)
    if settings.image:  # brightness is no height, and a pixel no length
        exaggeration = PICTURE_RELIEF / ((height_range[1] - height_range[0]) or 1.0)
        usual = usual._replace(evidence_cell=1.0, head_metres=0, gully=NEVER, min_area=0.0)
        # Nothing covers its lines, so a paler stretch is no culvert.
        usual, drains = usual._replace(has_flow=False, has_water=False, bump=NEVER), False
    return usual._replace(
        exaggeration=usual.exaggeration * exaggeration * settings.sensitivity,
        clear=usual.clear * settings.sensitivity**0.5,
        min_depth=settings.min_depth or 0.0,
        head=usual.head + usual.head_metres / cell,
        head_metres=0.0,
        channel_area=factor**2 * usual.channel_area if drains else NEVER,
        hummock_slope=1.0 if settings.min_area else max(1.0, factor * usual.hummock_slope),
        basin_depth=NEVER if settings.closed else usual.basin_depth,
        **settings.prior.model_dump(),
    )
