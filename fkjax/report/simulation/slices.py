"""Slices of an anatomy along the world's axes, however its voxels are ordered or turned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fkjax.model.images.anatomy import Anatomy
from fkjax.model.images.image import Image
from fkjax.report.figures import literal

NOTICE = "fkjax is for research, and not for clinical decisions."
COLOUR_MAP = "plasma"  # it has no grey or black, which the anatomy has
MARGIN = 0.04  # around the mask, as a share of its width
_SIDES = {"x": "LR", "y": "PA", "z": "IS"}
_PLANES = {"axial": "xy", "coronal": "xz", "sagittal": "yz"}


class Outline(NamedTuple):
    """Where `values` on the grid cross `level`. For a mask, that is its edge."""

    values: np.ndarray
    label: str
    colour: str
    dashes: str = "-"
    level: float = 0.5


class Slices:
    """Axial, coronal and sagittal planes through the centre of a map; for a 2-D image, itself.

    Maps have the shape of `anatomy.grid`, with or without its axes of one voxel. The subject's
    left is on the left.
    """

    def __init__(self, anatomy: Anatomy, through: np.ndarray | None = None) -> None:
        self._grid = grid = anatomy.grid
        self.planes = {name: pair for name, pair in _PLANES.items() if set(pair) <= {*grid.names}}
        weights = through if through is not None and np.max(through) > 0 else anatomy.inside
        self.centre = self._centre(np.ravel(weights))
        self._lines = {}
        for (name, centres), row in zip(grid.centres().items(), abs(grid.directions), strict=True):
            held = np.broadcast_to(centres, grid.shape)[anatomy.inside]
            # Unless the grid is oblique, the pixels are its voxels.
            step = grid.spacing[row.argmax()] / (1 if np.count_nonzero(row) == 1 else 2)
            count = round(np.ptp(held) / step)
            margin = int(MARGIN * count) + 2
            self._lines[name] = held.min() + step * np.arange(-margin, count + margin + 1)
        own = np.maximum(anatomy.on_grid(anatomy.image) if _is_map(anatomy.image) else 1.0, 0)
        top = np.percentile(np.broadcast_to(own, grid.shape)[anatomy.inside], 99) or 1
        self._background = 0.35 * anatomy.inside + 0.45 * np.minimum(own / top, 1)

    def __len__(self) -> int:
        return len(self.planes)

    @property
    def aspects(self) -> list[float]:
        """Each plane's width over its height."""
        spans = {name: float(np.ptp(line)) for name, line in self._lines.items()}
        return [spans[pair[0]] / spans[pair[1]] for pair in self.planes.values()]

    def _centre(self, weights: np.ndarray) -> dict[str, float]:
        """Of the voxels above half the peak, the nearest to their mean: a plane meets a ring."""
        chosen = np.unravel_index(np.flatnonzero(weights >= weights.max() / 2), self._grid.shape)
        places = np.array(list(self._grid.world(chosen).values()))
        places = places[:, np.lexsort(places.round(3))]  # ties do not depend on the file's order
        distances = ((places - places.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
        return dict(zip(self._grid.names, places[:, distances.round(3).argmin()], strict=True))

    def _cut(self, values: np.ndarray, pair: str) -> np.ndarray:
        """The value of the voxel under each pixel of a plane, with a row for each height."""
        at = self.centre | {pair[0]: self._lines[pair[0]], pair[1]: self._lines[pair[1]][:, None]}
        padded = np.pad(np.squeeze(values).astype(float), 1)
        indices = zip(
            self._grid.indices([at[name] for name in self._grid.names]), padded.shape, strict=True
        )
        return padded[tuple(np.clip(np.rint(i) + 1, 0, n - 1).astype(int) for i, n in indices)]

    def draw(
        self,
        panels: Sequence[Any],
        overlay: np.ndarray | None = None,
        norm: Any = None,
        outlines: Sequence[Outline] = (),
    ) -> Any:
        """Draw a plane in each panel that is not None. Returns what a colour bar needs.

        The overlay fades out towards the foot of its scale. Outlines are labelled, for a legend.
        """
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize

        top = 1.0 if overlay is None else float(np.max(overlay)) or 1.0
        shares = np.linspace(0, 1, 256)
        fading = ListedColormap(colormaps[COLOUR_MAP](shares, np.minimum(8 * shares, 0.9)))
        colours = ScalarMappable(norm or Normalize(0, top), fading)
        for panel, pair in zip(panels, self.planes.values(), strict=True):
            if panel is None:
                continue
            lines = [self._lines[axis] for axis in pair]
            ends = [line[i] + (i + 0.5) * (line[0] - line[1]) for line in lines for i in (0, -1)]
            placed = {"origin": "lower", "extent": ends, "interpolation": "nearest"}
            panel.imshow(self._cut(self._background, pair), "gray", vmin=0, vmax=1, **placed)
            if overlay is not None:
                panel.imshow(colours.to_rgba(self._cut(overlay, pair)), **placed)
            for each in outlines:
                if (cut := self._cut(each.values, pair)).min() < each.level < cut.max():
                    look = {"colors": each.colour, "linestyles": each.dashes, "linewidths": 1.2}
                    panel.contour(*lines, cut, [each.level], **look)
                panel.plot([], [], each.dashes, color=each.colour, label=literal(each.label))
            self._label(panel, pair)
        return colours

    def _label(self, panel: Any, pair: str) -> None:
        panel.grid(False)
        panel.set(xlabel=f"{pair[0]} (mm)", ylabel=f"{pair[1]} (mm)")
        look = {"transform": panel.transAxes, "color": "white", "fontsize": 7}
        for place, side, letter in zip(
            (0.01, 0.99), ("left", "right"), _SIDES[pair[0]], strict=True
        ):
            panel.text(place, 0.01, letter, ha=side, va="bottom", **look)
        for axis in self.centre.keys() - set(pair):
            panel.text(
                0.01, 0.99, f"{axis} = {round(self.centre[axis], 2) + 0.0:.4g}", va="top", **look
            )


def _is_map(image: Image) -> bool:
    return isinstance(image.values, np.ndarray) and not image.is_tensor
