"""The engine on the voxels of an image, against sparse matrices in SciPy."""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

import fkjax
from fkjax import InputError, Volumes
from fkjax.model.validation import checked

VOXEL = 2 * 1.5 * 2.5


def test_a_simulation_matches_a_sparse_solver(brain, brain_truth, tissue):
    model = brain(
        observables={"visible": "count(total > 0.25)", "in_white": "count(total * white)"}
    )
    place = "density:x=-1:y=0:z=-1"
    result = fkjax.simulate(model, [0, 40], observe=["visible", "in_white", place], density="cells")
    truth = brain_truth()
    assert not result.warnings
    assert result.population[1] == pytest.approx(VOXEL * truth.sum(), rel=1e-5)
    assert result["in_white"][1] == pytest.approx(VOXEL * (truth * tissue.white).sum(), rel=1e-5)
    assert result["visible"][1] == pytest.approx(VOXEL * (truth > 0.25).sum(), rel=0.02)
    assert result[place][1] == pytest.approx(truth[6, 6, 4], rel=1e-4)
    assert result.density[1] == pytest.approx(truth, abs=1e-5)
    assert set(result.errors["population"]) == {"time"}
    labelled = result.to_xarray()
    assert labelled.total.sel(time=40, x=-1, y=0, z=-1) == result.densities["total"][1, 6, 6, 4]
    assert (labelled.density * labelled["cell volume"]).sum(
        ["x", "y", "z"]
    ).values == pytest.approx(result.population)
    coarse = fkjax.simulate(model.replace(coarsen=2), [0, 40]).population
    change = np.abs(coarse - result.population).max() / result.population.max()
    assert result.voxel_error["population"] == pytest.approx(change, rel=1e-2)


@pytest.mark.parametrize("method", [None, Volumes(steps=8, substeps=3)])
def test_gradients_match_differences_of_the_sparse_solver(brain, brain_truth, float64, method):
    model = brain()
    slopes = jax.grad(lambda p: fkjax.solve(model, [40], p, method=method).population[0])
    for name, slope in slopes(model.parameters).items():
        more, less = (brain_truth(**{name: model.parameters[name] + s}) for s in (1e-5, -1e-5))
        assert slope == pytest.approx(VOXEL * (more - less).sum() / 2e-5, rel=1e-3)


@pytest.mark.parametrize("coarsen", [1, 2])
def test_the_order_and_direction_of_a_files_axes_change_nothing(brain, tissue, float64, coarsen):
    turned = tissue.affine @ np.array([[0, -1, 0, 13], [0, 0, -1, 12], [1, 0, 0, 0], [0, 0, 0, 1]])
    motion = {"drift": [0.1, -0.05, 0.02], "coarsen": coarsen}
    motion["diffusion"] = [["D * white", "0.1 * white", 0], ["0.1 * white", 0.5, 0], [0, 0, 0.2]]
    plain, other = (
        fkjax.solve(brain(*each, **motion), [10], observe="spread,density:y=1", density="cells")
        for each in [(), (tissue.white[::-1, ::-1].transpose(2, 0, 1), turned)]
    )
    assert np.asarray(other.values) == pytest.approx(np.asarray(plain.values), rel=1e-7)
    aligned = other.to_xarray().density.sortby(["x", "y"]).transpose("time", "x", "y", "z")
    assert aligned.values == pytest.approx(np.asarray(plain.density), abs=1e-8)
    assert aligned.y.values == pytest.approx(plain.to_xarray().y.values)


def test_on_an_oblique_grid_motion_is_in_world_axes(image, float64):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("z", 25, degrees=True).as_matrix() * [0.5, 0.6, 1]
    affine[:3, 3] = -affine[:3, :3] @ [30, 25, 0]
    moments = {"mx": "x", "my": "y", "xx": "x^2", "xy": "x * y", "yy": "y^2"}
    model = fkjax.Model(
        duration=2,
        tables={"slice": image(np.ones((60, 50)), affine)},
        image="slice",
        law="exponential",
        rate=0,
        initial="exp(-(x^2 + y^2) / 8)",
        drift=[0.5, -0.25],
        diffusion=[0.5, 0.1],
        observables={name: f"count(({f}) * total) / count(total)" for name, f in moments.items()},
    )
    found = fkjax.solve(model, [2], observe=[*moments, "density:x=1:y=-0.5"]).values[0]
    assert found[1:6].tolist() == pytest.approx([1, -0.5, 7, -0.5, 4.65], rel=1e-4)
    assert found[6] == pytest.approx(4 / np.sqrt(6 * 4.4), rel=0.02)
    with pytest.raises(InputError, match="oblique"):
        fkjax.solve(model, [2], observe="density:x=1")


def test_a_table_on_another_grid_is_resampled_through_both_affines(brain, image, tissue, float64):
    other = np.array([[0, 0, -3.0, 20], [4, 0, 0, -15], [0, 3.5, 0, -15], [0, 0, 0, 1]])
    x, y, z = np.tensordot(other[:3], [*np.indices((9, 10, 14)), np.ones((9, 10, 14))], 1)
    tables = {"white": image(tissue.white), "slope": image(60 + x + 2 * y - z, other)}
    start = fkjax.solve(brain(tables=tables, initial="slope"), [0], density="cells").density[0]
    x, y, z = tissue.places
    assert np.asarray(start) == pytest.approx((60 + x + 2 * y - z) * tissue.inside)


def test_ages_fields_and_doses_work_within_a_mask(brain, tissue, laplacian):
    cells = {"max_age": 10, "initial": "exp(-x^2 / 20) * (a < 2)", "diffusion": "D * white"}
    oxygen = {"diffusion": "3 * white", "change": "white - 0.2 * oxygen", "steady": True}
    model = brain(
        duration=4,
        **dict.fromkeys(["rate", "capacity", "initial"]),
        diffusion=0.0,
        populations={"tumour": cells | {"mortality": "0.05 * a"}},
        fields={"oxygen": oxygen, "drug": {"diffusion": "white"}},
        doses=[{"times": [1], "into": "drug", "amount": "x > 0"}, {"times": [2], "kill": 0.5}],
    )
    result = fkjax.solve(model, [4], method=Volumes(8, substeps=2), density="cells")
    inside, spacing, x = tissue.inside, np.diag(tissue.affine)[:3], tissue.places[0][tissue.inside]
    spreading = laplacian(tissue.white, inside, spacing)
    ages = np.linspace(0, 2, 2001)
    survivors = np.trapezoid(np.exp(-0.025 * ((ages + 4) ** 2 - ages**2)), ages) / 2
    truths = {
        "tumour": survivors * expm(1.6 * spreading.toarray()) @ np.exp(-(x**2) / 20),
        "oxygen": spsolve(
            (0.2 * sparse.eye_array(len(x)) - 3 * spreading).tocsc(), tissue.white[inside]
        ),
        "drug": expm(3 * spreading.toarray()) @ (x > 0),
    }
    for name, truth in truths.items():
        found = np.asarray(result.densities[name][0])
        assert found[inside] == pytest.approx(truth, abs=1e-3 * truth.max())
        assert not found[~inside].any()


def test_a_map_that_is_a_parameter_has_a_gradient_in_reverse_mode(
    brain, image, tissue, laplacian, float64
):
    tables = {"white": image(tissue.white), "start": {"value": "u0"}}
    parameters = {"D": 0.4, "u0": np.ones(tissue.white.shape)}
    keys = {"law": "exponential", "rate": 0, "capacity": None, "initial": "start"}
    model = brain(
        tables=tables,
        parameters=parameters,
        observables={"right": "count(total * (x > 3))"},
        **keys,
    )
    slopes = jax.grad(lambda u0: fkjax.solve(model, [10], {"u0": u0}, observe="right")["right"][0])
    spreading = laplacian(0.4 * tissue.white, tissue.inside, np.diag(tissue.affine)[:3])
    truth = np.zeros(tissue.white.shape)
    is_right = tissue.places[0][tissue.inside] > 3
    truth[tissue.inside] = VOXEL * expm(10 * spreading.toarray()) @ is_right
    assert np.asarray(slopes(np.exp(-(tissue.places[0] ** 2) / 20))) == pytest.approx(
        truth, abs=1e-3
    )


def test_steps_follow_the_tails_that_gompertz_growth_lifts(brain, tissue, laplacian, float64):
    model = brain(law="gompertz", diffusion="0.05 * white", initial="exp(-2 * (x^2 + y^2 + z^2))")
    spreading = laplacian(0.05 * tissue.white, tissue.inside, np.diag(tissue.affine)[:3])
    start = np.maximum(np.exp(-2 * (tissue.places**2).sum(axis=0))[tissue.inside], 1e-130)
    truth = solve_ivp(
        lambda _, u: spreading @ u - 0.1 * u * np.log(abs(u)),
        (0, 20),
        start,
        "DOP853",
        rtol=1e-7,
        atol=1e-140,
        first_step=1e-9,
    )
    solution = fkjax.solve(model, [20])
    assert (
        abs(solution.population[0] / (VOXEL * truth.y[:, -1].sum()) - 1)
        < solution.time_error
        < 1e-4
    )


def test_blocks_whose_mean_is_right_on_the_threshold_are_within_the_mask(brain):
    white = np.tile([[0.3, 0.0], [0.1, 0.0]], (3, 3))[..., None].repeat(4, -1) / 3
    model = brain(white, mask="3 * white >= 0.1", coarsen=2, initial=1)
    assert fkjax.solve(model, [0]).population[0] == pytest.approx(white.size * VOXEL)


def test_faults_of_images_are_named(brain, image, tissue):
    holed, sheared, far = tissue.white.copy(), tissue.affine.copy(), tissue.affine.copy()
    holed[5, 5, 5], sheared[0, 1], far[0, 3] = np.nan, 0.3, 500
    faults = {
        r"\[tables.white\]: it is NaN .* 1 voxel.* x = -3, y = -1.5, z = 1.5": {"white": holed},
        "sheared, by 11 degrees": {"affine": sheared},
        r"\[tables.grey\]: it does not overlap": {
            "tables": {"white": image(tissue.white), "grey": image(tissue.white, far)}
        },
        "mask: it holds in no voxel": {"mask": "white > 255"},
        "mask: .* cannot depend on rho": {"mask": "white > rho"},
        "seed lies outside the mask.* x = -40": {"parameters": {"D": 1, "rho": 1, "x0": -40}},
        "no table 'whit'": {"image": "whit"},
        "Remove half_width": {"half_width": 3},
        "diffusion: it is -.* at x = ": {"diffusion": "white - 0.3"},
        "labels: give whole numbers": {
            "segments": {"core": {"labels": [0.5], "where": "total > 1"}}
        },
    }
    for message, changes in faults.items():
        with pytest.raises(InputError, match=message):
            fkjax.simulate(brain(**changes))


def test_doubtful_readings_of_an_image_draw_warnings(brain, tissue):
    stored = np.round(255 * tissue.white / tissue.white.max())
    doubts = {
        "divide it by 255": brain(stored),
        "add 69% to the domain": brain(np.ones((13, 14, 10)), coarsen=4, initial=1),
        "mixes its labels": brain(
            stored[:, :12] // 100, coarsen=2, mask=None, initial="white == 1"
        ),
        "does not say where it lies": brain(affine=None, initial=1),
        "narrower than a voxel": brain(initial="exp(-(x^2 + y^2 + z^2) / 0.7)"),
    }
    for message, model in doubts.items():
        assert any(message in each for each in checked(model, None)[1]), message
    assert not checked(brain(stored, diffusion="D * white / 255"), None)[1]


def test_gaps_do_not_spread_in_resampling_and_slices_must_share_a_plane(brain, image, tissue):
    shifted, higher = tissue.affine.copy(), tissue.affine.copy()
    shifted[0, 3], higher[2, 3] = -12.5, 20
    level = image(np.where(tissue.inside, 2.0, np.nan), shifted)
    model = brain(tables={"white": image(tissue.white), "level": level}, initial="level")
    assert fkjax.solve(model, [0]).population[0] == pytest.approx(
        2 * VOXEL * tissue.inside.sum(), rel=1e-5
    )
    slices = {"white": image(tissue.white[..., 4]), "grey": image(tissue.white[..., 4], higher)}
    with pytest.raises(InputError, match="slice at z = 20"):
        brain(tables=slices, initial=1)


def test_nans_outside_the_mask_do_no_harm(brain, brain_truth, tissue, float64):
    model = brain(np.where(tissue.white > 0, tissue.white, np.nan), diffusion="D / (1 / white)")
    value, slope = jax.jvp(
        lambda D: fkjax.solve(model, [40], {"D": D}).population[0], (0.4,), (1.0,)
    )
    assert value == pytest.approx(VOXEL * brain_truth().sum(), rel=1e-4) and slope > 0
