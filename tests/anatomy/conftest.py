import itertools
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.integrate import solve_ivp

import fkjax

AFFINE = np.array([[2.0, 0, 0, -13], [0, 1.5, 0, -9], [0, 0, 2.5, -11], [0, 0, 0, 1]])


@pytest.fixture
def image(tmp_path):
    """Write an array as a NIfTI file, and give the entry of [tables] for it."""
    numbers = itertools.count()

    def write(values, affine=AFFINE, **keys):
        path = tmp_path / f"map{next(numbers)}.nii"
        stored = nibabel.Nifti2Image(np.asarray(values, float), affine)
        nibabel.save(stored, path)
        return {"file": path, **keys}

    return write


@pytest.fixture
def tissue():
    """A rough map with a margin and a cleft of nothing, and where its voxels are."""
    white = ndimage.gaussian_filter(np.random.default_rng(3).random((14, 13, 10)), 1) ** 4 * 10
    white[:2], white[:, -1], white[8, :7] = 0, 0, 0
    places = np.tensordot(AFFINE[:3], [*np.indices(white.shape), np.ones(white.shape)], 1)
    return SimpleNamespace(white=white, affine=AFFINE, places=places, inside=white >= 0.1)


@pytest.fixture
def brain(image, tissue):
    """A logistic tumour in that tissue, or in another map of it."""

    def model(white=None, affine=AFFINE, **changes):
        keys = {
            "duration": 40,
            "parameters": {"D": 0.4, "rho": 0.1, "x0": -1.0},
            "tables": {"white": image(tissue.white if white is None else white, affine)},
            "image": "white",
            "mask": "white >= 0.1",
            "law": "logistic",
            "rate": "rho",
            "capacity": 1,
            "diffusion": "D * white",
            "initial": "0.5 * exp(-((x - x0)^2 + y^2 + z^2) / 18)",
        }
        return fkjax.Model(**keys | changes)

    return model


@pytest.fixture
def laplacian():
    """div(D grad u) between the voxels of a mask, as a sparse matrix, with harmonic means."""

    def matrix(diffusion, inside, spacing):
        index, found = np.cumsum(inside).reshape(inside.shape) - 1, 0
        for axis, width in enumerate(spacing):
            cells, maps, numbers = (
                np.moveaxis(each, axis, 0) for each in (inside, diffusion, index)
            )
            both = cells[:-1] & cells[1:]
            links = 2 / (1 / maps[:-1][both] + 1 / maps[1:][both]) / width**2
            pairs = numbers[:-1][both], numbers[1:][both]
            found = found + sparse.coo_array((links, pairs), (inside.sum(),) * 2)
        found = found + found.T
        return found - sparse.diags_array(found.sum(axis=1))

    return matrix


@pytest.fixture
def brain_truth(tissue, laplacian):
    """The density of `brain` at its end, by SciPy."""

    def density(D=0.4, rho=0.1, x0=-1.0):
        x, y, z = tissue.places[:, tissue.inside]
        spreading = laplacian(D * tissue.white, tissue.inside, np.diag(AFFINE)[:3])
        start = 0.5 * np.exp(-((x - x0) ** 2 + y**2 + z**2) / 18)
        solved = solve_ivp(
            lambda _, u: spreading @ u + rho * u * (1 - u),
            (0, 40),
            start,
            "DOP853",
            rtol=1e-11,
            atol=1e-14,
        )
        found = np.zeros(tissue.white.shape)
        found[tissue.inside] = solved.y[:, -1]
        return found

    return density
