"""An independent solver for logistic growth in a brain: sparse SciPy, and nothing of fkjax.

Each voxel is a finite volume. Maps are read at its centre, and a face takes the harmonic mean of
the diffusion on its two sides.

    white, grey, affine = mni152(folder, size=2)
    brain = Brain(is_tissue(white, grey), affine)
    u = brain.solve(0.3 * (white + grey / 10), 0.03, brain.seed((-26, -10, 34)), [150, 300])
"""

import importlib.util
import itertools
from pathlib import Path

import nibabel
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

MNI_FILE = "mni_icbm152_{}_tal_nlin_sym_09a_converted.nii.gz"


def mni152_files(folder=None):
    """The white and grey maps, in this folder or else among nilearn's own files; or None."""
    folders = [Path(folder)] if folder else []
    if nilearn := importlib.util.find_spec("nilearn"):
        folders.append(Path(nilearn.origin).parent / "datasets" / "data")
    pairs = ([each / MNI_FILE.format(kind) for kind in ("wm", "gm")] for each in folders)
    return next((pair for pair in pairs if all(file.is_file() for file in pair)), None)


def mni152(folder=None, size=1):
    """The shares of white and grey matter in voxels of `size` mm, and their affine."""
    if not (files := mni152_files(folder)):
        raise FileNotFoundError(f"Install nilearn, or name a folder with {MNI_FILE.format('*')}.")
    images = [nibabel.load(file) for file in files]
    white, grey = (block_means(each.dataobj.get_unscaled() / 255, size) for each in images)
    return white, grey, block_affine(images[0].affine, size)


def block_means(values, size):
    """Means over cubes of voxels, from the first on. Those at the far edges may hold fewer."""
    for axis, count in enumerate(values.shape):
        starts = np.arange(0, count, size)
        widths = np.diff(starts, append=count).reshape(-1, *[1] * (2 - axis))
        values = np.add.reduceat(values, starts, axis) / widths
    return values


def block_affine(affine, size):
    return affine @ nibabel.affines.from_matvec(size * np.eye(3), [(size - 1) / 2] * 3)


def is_tissue(white, grey):
    """Where they sum to 0.1 or more. A tie counts, whichever way it was rounded."""
    return white + grey >= 0.1 - 1e-7


class Brain:
    """The voxels `inside` a mask of three axes, placed by an affine in mm. One axis may be 1."""

    def __init__(self, inside, affine):
        self.inside, self.affine = inside, affine
        self.spacing = np.linalg.norm(affine[:3, :3], axis=0)
        self.voxel_volume = self.spacing[np.array(inside.shape) > 1].prod()

    def coordinates(self, shift=(0, 0, 0)):
        """x, y and z at the voxels' centres, or this far from them in voxels."""
        indices = np.indices(self.inside.shape, sparse=True)
        moved = [index + step for index, step in zip(indices, shift, strict=True)]
        return [sum(row[i] * moved[i] for i in range(3)) + row[3] for row in self.affine[:3]]

    def seed(self, centre, height=0.5, width=18.0, points=1):
        """height exp(-r² / width), averaged over a voxel by Gauss's rule of so many `points`."""
        nodes, total = np.transpose(np.polynomial.legendre.leggauss(points)) / 2, 0.0
        for chosen in itertools.product(nodes, repeat=3):
            shift, weights = np.transpose(chosen)
            squares = ((x - c) ** 2 for x, c in zip(self.coordinates(shift), centre, strict=True))
            total = total + weights.prod() * np.exp(-sum(squares) / width)
        return height * total

    def diffusion_matrix(self, diffusion):
        count = int(self.inside.sum())
        number = np.full(self.inside.shape, -1)
        number[self.inside] = np.arange(count)
        own, matrix = self._in_cells(diffusion), sparse.csr_array((count, count))
        for axis, step in enumerate(self.spacing):
            lines = np.moveaxis(number, axis, 0)
            is_face = (lines[:-1] >= 0) & (lines[1:] >= 0)
            low, high = lines[:-1][is_face], lines[1:][is_face]
            mean = 2 * own[low] * own[high] / np.maximum(own[low] + own[high], 1e-300)
            matrix += sparse.csr_array((mean / step**2, (low, high)), shape=matrix.shape)
        matrix += matrix.T
        return (matrix - sparse.diags_array(matrix.sum(axis=1))).tocsr()

    def solve(self, diffusion, rate, start, times, kills=(), tol=1e-8):
        """u' = div(diffusion grad u) + rate u (1 - u): a map for each time, 0 outside the mask.

        Each of `kills` is a time, and the share of cells that die then. That comes before an
        output at the same time. Shares and coefficients are numbers or maps.
        """
        matrix, rate = self.diffusion_matrix(diffusion), self._in_cells(rate)
        u, now, times = self._in_cells(start), 0.0, np.asarray(times, float)
        maps = np.zeros((len(times), *self.inside.shape))

        def slope(_, u):
            return matrix @ u + rate * u * (1 - u)

        for end in sorted({*times, *(time for time, _ in kills if time <= times.max())}):
            if end > now:
                run = solve_ivp(slope, (now, end), u, "DOP853", [end], rtol=tol, atol=tol / 100)
                u, now = run.y[:, 0], end
            for share in (share for time, share in kills if time == end):
                u = u * (1 - self._in_cells(share))
            for row in np.flatnonzero(times == end):
                maps[row][self.inside] = u
        return maps

    def totals(self, maps):
        """The integral of each map over space."""
        return np.sum(maps, axis=(-3, -2, -1)) * self.voxel_volume

    def _in_cells(self, values):
        return np.broadcast_to(values, self.inside.shape)[self.inside].astype(float)
