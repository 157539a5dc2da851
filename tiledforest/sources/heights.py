"""From stored values to metres: nodata that nobody declared, rounding, and what cannot be."""

from dataclasses import dataclass, field

import numpy as np

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.pyramid.windows import Window
from tiledforest.sources.sheet import Sheet, as_floats

EARTH = (-11_500.0, 9_000.0)  # metres, a little beyond the deepest trench and the highest peak
OTHER_WORLDS = (-25_000.0, 25_000.0)
_USUAL_SENTINELS = {
    sign * value
    for sign in (-1, 1)
    for value in (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
}
APART = 50.0  # metres from every other height that make a value a sentinel and not ground
_CLIFF = 8.0  # metres from one cell to the next; more than a canal's bank, a dike or a quay
_MOST_SENTINELS = 3  # at each end of one window's range
_MOST_SEAMS = 10  # that are named


@dataclass
class Findings:
    """What reading turned up."""

    sentinels: set[float] = field(default_factory=set)  # undeclared values that were masked
    steps: list[float] = field(default_factory=list)  # each window's rounding, in metres
    seams: dict[tuple[str, str], float] = field(default_factory=dict)  # metres between two sheets

    def notes(self) -> list[str]:
        notes = [
            f"the value {value:.8g} is not declared as nodata, but cannot be ground and is masked"
            for value in sorted(self.sentinels)
        ]
        worst = sorted(self.seams, key=lambda pair: (-self.seams[pair], pair))
        for first, second in worst[:_MOST_SEAMS]:
            notes.append(
                f"{first} and {second} differ by {self.seams[first, second]:.3g} m where they "
                "meet, which may bend or end channels there; check their units and vertical datums"
            )
        if len(worst) > _MOST_SEAMS:
            notes.append(f"{len(worst) - _MOST_SEAMS:,} more pairs of sheets differ, by less")
        return notes


@dataclass(frozen=True)
class Heights:
    """A sheet, read as metres."""

    sheet: Sheet
    metres: float = 1.0  # in one of the sheet's units; negative for depths and for bright lines
    nodata: tuple[float, ...] = ()  # stored values to mask, besides the declared one
    possible: tuple[float, float] | None = EARTH  # None for a picture
    unit_assumed: bool = False
    suspects: tuple[float, ...] = ()  # stored values that may yet prove to be undeclared nodata

    def read(self, window: Window, findings: Findings) -> np.ndarray:
        # Readers cannot tell a damaged file from a store's passing fault.
        values = storage.retrying(self.sheet.name, lambda: self.sheet.read(window), also=InputError)
        for value in self.nodata:
            values = as_floats(values, value)
        if self.possible:
            self._mask_sentinels(values, findings)
            self._check(values)
        else:
            values[np.isinf(values)] = np.nan
        if (step := _rounding(values, self.sheet.integers, abs(self._factor))) is not None:
            findings.steps.append(step)
        if self._factor != 1 or self.sheet.offset:
            values = self.in_metres(values.astype(np.float64))
        values = values.astype(np.float32, copy=False)
        # Masking it in this window alone would leave those that it fills entirely.
        if filler := [value for value in self.suspects if self.is_filler(value, [values])]:
            raise InputError(
                f"{self.sheet.name} has areas of {filler[0]:g} between cliffs, and declares no "
                f"nodata; give --nodata {filler[0]:g} if they are gaps, or --nodata nan if not"
            )
        return values

    def is_filler(self, stored: float, samples: list[np.ndarray]) -> bool:
        """Whether one exact value fills areas bounded by cliffs, unlike the ground's slopes."""
        height = np.float32(self.in_metres(np.array(float(stored))))
        samples = [each for each in samples if np.count_nonzero(each == height) > each.size / 500]
        if not samples:
            return False
        pairs = [(s[:, 1:], s[:, :-1]) for s in samples] + [(s[1:], s[:-1]) for s in samples]
        here, there = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        jumps = np.abs(here - there)
        outline = jumps[((here == height) != (there == height)) & ~np.isnan(jumps)]
        ground = jumps[(here != height) & (there != height) & ~np.isnan(jumps)]
        # Ground with no relief at all is a drawing, whose flat parts are meant.
        if len(outline) < 8 or not ground.any():
            return False
        return bool(np.median(outline) > max(_CLIFF, 10 * ground.mean()))

    @property
    def _factor(self) -> float:
        return self.sheet.scale * self.metres

    def in_metres(self, values: np.ndarray) -> np.ndarray:
        return values * self._factor + self.sheet.offset * self.metres

    def _is_possible(self, value: float) -> bool:
        low, high = self.possible or (-np.inf, np.inf)
        return bool(low <= self.in_metres(np.array(float(value))) <= high)

    def _mask_sentinels(self, values: np.ndarray, findings: Findings) -> None:
        """Mask extremes that are impossible or a usual sentinel, and stand apart from the rest."""
        for extreme in (np.fmin, np.fmax):
            for _ in range(_MOST_SENTINELS):
                value = extreme.reduce(values, axis=None)
                usual = round(float(value), 2) in _USUAL_SENTINELS
                if np.isnan(value) or (self._is_possible(value) and not usual):
                    break
                cells = values == value
                following = extreme.reduce(values, axis=None, where=~cells, initial=np.nan)
                gap = abs((float(following) - float(value)) * self._factor)
                if gap < APART and abs(value) < 1e20:
                    break
                values[cells] = np.nan
                findings.sentinels.add(float(value))

    def _check(self, values: np.ndarray) -> None:
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if not np.isnan(low) and not (self._is_possible(low) and self._is_possible(high)):
            low, high = sorted(self.in_metres(np.array([low, high], float)))
            raise InputError(
                f"{self.sheet.name} has values from {low:.6g} to {high:.6g}, which cannot be "
                "heights in metres; give --z-unit if they are in another unit or --nodata if one "
                "marks gaps, or else check the data type and byte order in the file's header"
            )


def _rounding(values: np.ndarray, integers: bool, factor: float) -> float | None:
    """The metres between the values that occur: 0 if they are not rounded, None if unclear."""
    stride = max(1, int(np.sqrt(values.size / 30_000)))
    sample = values[::stride, ::stride]
    levels = np.unique(sample[~np.isnan(sample)])
    if len(levels) < 6:
        whole = integers or (len(levels) > 2 and bool((levels % 1 == 0).all()))
        return factor if whole and len(levels) else None
    gaps = np.diff(levels.astype(np.float64))
    step = gaps[gaps < 1.5 * gaps.min()].mean()
    multiples = gaps[gaps < 20 * step] / step
    regular = len(multiples) >= 5 and np.mean(abs(multiples - multiples.round()) < 0.15) > 0.98
    # Single precision rounds too, but too finely to leave terraces.
    coarse = step > 4 * np.spacing(np.float32(np.abs(levels).max()))
    if regular and coarse and step * factor <= 1.001:
        return float(f"{step * factor:.3g}")
    return factor if integers else 0.0
