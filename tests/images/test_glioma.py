"""The built-in glioma and its phantom."""

import numpy as np
import pytest
from scipy import ndimage

import fkjax
from experiments.brain import reference
from fkjax.model.images.phantom import phantom


def test_only_the_corpus_callosum_joins_the_hemispheres():
    white, grey = phantom("white"), phantom("grey")
    assert min(white.values.min(), grey.values.min()) == 0
    assert (white.values + grey.values).max() == 1
    x, y, z = white.grid.centres().values()
    is_tissue = white.values + grey.values >= 0.1
    assert (white.values == white.values + grey.values)[is_tissue & (abs(x) < 2)].all()
    parts = ndimage.label(is_tissue)[0]
    assert np.bincount(parts[is_tissue]).max() > 0.999 * is_tissue.sum()


def test_it_matches_the_independent_solver():
    white, grey = (reference.block_means(phantom(name).values, 4) for name in ("white", "grey"))
    affine = reference.block_affine(phantom("white").grid.affine, 4)
    brain = reference.Brain(reference.is_tissue(white, grey), affine)
    seed, kills = brain.seed((-26, -10, 34)), [(100, 0.9 * white)]
    truth = brain.solve(0.3 * (white + grey / 10), 0.03, seed, [300], kills)
    doses = [{"times": [100], "kill": "0.9 * white"}]
    model = fkjax.load_model("glioma").replace(coarsen=4, doses=doses)
    result = fkjax.solve(model, [300], density="cells")
    assert result.population == pytest.approx(brain.totals(truth), 1e-4)
    np.testing.assert_allclose(result.density, truth, atol=1e-4)
