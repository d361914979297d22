"""Drift, taxis and tensors, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.special import i0, i1

import fkjax
from fkjax import InputError, Volumes
from fkjax.model.files import model_text, parse_model

STILL = {"law": "exponential", "rate": 0}


def mean(formula):
    return f"count(({formula}) * total) / count(total)"


def test_drift_down_a_potential_ends_in_boltzmanns_profile(float64):
    keys = {"parameters": {"chi": 0.1}, "diffusion": 0.01, "initial": 1}
    model = fkjax.Model(
        duration=30, extent=[0, 1], drift="-chi * pi * sin(pi * x)", **keys, **STILL
    )
    result = fkjax.local_sensitivity(model, [30], observe="density:x=0.1,population", tol=1e-3)
    profile = np.exp(10 * np.cos(0.1 * np.pi)) / i0(10)
    slope = 100 * profile * (np.cos(0.1 * np.pi) - i1(10) / i0(10))
    assert result.values[0] == pytest.approx([profile, 1], rel=1e-3)
    assert result.derivatives["chi"][0, 0] == pytest.approx(slope, rel=1e-3)

    food = {"food": {"x": np.linspace(0, 1, 641), "value": np.cos(np.linspace(0, np.pi, 641))}}
    climbing = model.replace(drift=None, taxis={"food": "chi"}, tables=food)
    method = Volumes(8, 160, substeps=16, extrapolate=True)
    solution = fkjax.solve(climbing, [30], method=method, observe="density:x=0.1")
    assert solution.values[0].tolist() == pytest.approx([1, profile], rel=1e-4)


@pytest.mark.parametrize("method", [Volumes(4, 80, step_tol=1e-6), Volumes(20, 80, substeps=4)])
def test_a_peak_that_drifts_at_a_peclet_number_of_5_keeps_its_variance(float64, method):
    keys = {"drift": 1, "diffusion": 0.01, "initial": "exp(-x^2 / 0.02)"}
    model = fkjax.Model(duration=2, extent=[-0.7, 3.3], **keys, **STILL)
    solution = fkjax.solve(model, [0, 2], method=method, observe="spread", density="cells")
    assert solution.spread[1] ** 2 == pytest.approx(0.05, rel=3e-3)
    assert solution.population[1] == pytest.approx(float(solution.population[0]), rel=1e-12)
    assert solution.density[1].sum() * 0.05 == pytest.approx(
        float(solution.population[1]), rel=1e-12
    )


def test_explicit_steps_lose_nothing_to_the_spare_cells_of_a_simulation():
    model = fkjax.Model(duration=1, extent=[0, 1], diffusion=0.01, initial="1 + x^2", **STILL)
    result = fkjax.simulate(model, [0, 1], method=Volumes(8, 20, step_tol=1e-6))
    assert result.population[1] == pytest.approx(result.population[0], rel=1e-12)


def test_a_mode_of_keller_and_segel_grows_at_its_rate(float64):
    model = fkjax.Model(
        duration=8,
        extent=[0, np.pi],
        parameters={"chi": 3.0},
        initial="1 + 1e-5 * cos(x)",
        diffusion=1,
        taxis={"signal": "chi"},
        fields={"signal": {"diffusion": 1, "change": "total - signal", "initial": 1}},
        observables={"mode": "count(total * cos(x))"},
        **STILL,
    )

    def rate(chi):
        method = Volumes(8, 32, substeps=8, extrapolate=True)
        mode = fkjax.solve(model, [6, 8], {"chi": chi}, method=method, observe="mode")["mode"]
        return jax.numpy.log(mode[1] / mode[0]) / 2

    value, slope = jax.value_and_grad(rate)(3.0)
    assert value == pytest.approx((np.sqrt(13) - 3) / 2, rel=1e-4)
    assert slope == pytest.approx(1 / np.sqrt(13), rel=1e-4)


def test_drift_in_a_ball_dilutes():
    keys = {"law": "logistic", "rate": 0.3, "capacity": 1, "initial": "0.5 * exp(-r^2 / 0.08)"}
    model = fkjax.Model(duration=7, radius=3, shape="ball", diffusion=0.01, drift=0.05, **keys)
    result = fkjax.simulate(model, [7])
    assert result.population[0] == pytest.approx(0.453431, rel=1e-4) and not result.warnings


def test_cells_that_flee_their_crowd_spread_as_in_a_porous_medium(float64):
    # Barenblatt's solution of u_t = (u u_x)_x, from t = 1 to 8: the front goes as t^(1/3).
    keys = {"taxis": {"total": -1}, "initial": "max(0, 1 - x^2) / 6"}
    model = fkjax.Model(duration=7, half_width=3, **keys, **STILL)
    solution = fkjax.solve(model, [7], method=Volumes(8, 192, substeps=4), observe="spread")
    assert solution.spread[0] == pytest.approx(2 / np.sqrt(5), rel=2e-3)


@pytest.mark.parametrize("method", [Volumes(4, 60, step_tol=1e-5), Volumes(5, 60, substeps=16)])
def test_a_skew_tensor_widens_the_covariance_by_twice_itself(float64, method):
    skew = "0.9 * sin(turn) * cos(turn)"
    model = fkjax.Model(
        duration=10,
        half_width=[24, 18],
        parameters={"turn": np.pi / 6},
        initial="exp(-(x^2 + y^2) / 8)",
        diffusion=[["0.1 + 0.9 * cos(turn)^2", skew], [skew, "0.1 + 0.9 * sin(turn)^2"]],
        observables={"xx": mean("x^2"), "xy": mean("x * y"), "yy": mean("y^2")},
        **STILL,
    )

    def moments(turn):
        return fkjax.solve(model, [0, 10], {"turn": turn}, method=method, observe="xx,xy,yy").values

    (first, last), (_, slopes) = jax.jvp(moments, (np.pi / 6,), (1.0,))
    assert last[0] == pytest.approx(float(first[0]), rel=1e-12)
    assert (last - first)[1:].tolist() == pytest.approx([15.5, 7.794229, 6.5], rel=1e-3)
    assert slopes[1:].tolist() == pytest.approx([-15.58846, 9, 15.58846], rel=3e-3)


def test_a_point_seed_under_a_skew_tensor_and_drift_needs_no_clipping(float64):
    keys = {"diffusion": [[0.775, 0.39], [0.39, 0.325]], "drift": [2, -1]}
    model = fkjax.Model(
        duration=1, half_width=[8, 8], initial="(0 < x < 1) * (0 < y < 1)", **keys, **STILL
    )
    solution = fkjax.solve(model, [1], method=Volumes(4, 16, step_tol=1e-6), density="cells")
    assert solution.density.sum() == pytest.approx(1, rel=1e-12)
    assert solution.time_error < 1e-6  # which counts whatever is clipped


def test_a_steady_field_drifts_and_diffuses_askew(float64):
    # The source is made so that the field is c = 1 + cos(πx/2)·cos(πy/2).
    cos, sin = "cos(k * x) * cos(k * y)", "sin(k * x) * sin(k * y)"
    source = f"k^2 * (1.5 * {cos} - 0.8 * {sin}) - v * k * sin(k * x) * cos(k * y)"
    field = {"diffusion": [[1, 0.4], [0.4, 0.5]], "drift": ["v", 0], "change": source, "wall": 1}
    model = fkjax.Model(
        duration=1,
        half_width=[1, 1],
        parameters={"k": np.pi / 2, "v": 0.0},
        fields={"c": field | {"steady": True}},
    )
    method = Volumes(1, 24, extrapolate=True)
    at = fkjax.solve(model, [1], method=method, observe="c:x=0.5:y=0.5")["c:x=0.5:y=0.5"]
    assert at[0] == pytest.approx(1.5, rel=1e-3)


def test_a_steady_field_piles_up_where_it_drifts(float64):
    field = {"diffusion": 1, "drift": "v", "change": "1 - c", "steady": True}
    model = fkjax.Model(duration=1, extent=[0, 1], parameters={"v": 3.0}, fields={"c": field})

    def truth(v):
        roots = (v + np.array([1, -1]) * np.sqrt(v**2 + 4)) / 2
        weights = np.linalg.solve([roots - v, (roots - v) * np.exp(roots)], [v, v])
        return 1 + weights @ np.exp(0.8 * roots)

    def solved(v):
        method = Volumes(1, 64, extrapolate=True)
        return fkjax.solve(model, [1], {"v": v}, method=method, observe="c:x=0.8").values[0, 1]

    value, slope = jax.value_and_grad(solved)(3.0)
    assert value == pytest.approx(truth(3), rel=1e-4)
    assert slope == pytest.approx((truth(3.001) - truth(2.999)) / 0.002, rel=1e-3)


def test_a_measured_tensor_is_scaled_and_added_to(image, float64):
    fibres = np.broadcast_to([0.6, 0.2, 0.1, 0.4, -0.1, 0.3], (26, 26, 26, 6))  # xx xy xz yy yz zz
    affine = np.eye(4)
    affine[:3, 3] = -12.5
    fibres = fibres[..., [0, 3, 5, 1, 2, 4]]
    moments = {a + b: mean(f"{a} * {b}") for a, b in ("xx", "xy", "xz", "yy", "yz", "zz")}
    model = fkjax.Model(
        duration=2,
        tables={"fibres": image(fibres, affine, components="mrtrix")},
        image="fibres",
        initial="exp(-(x^2 + y^2 + z^2) / 8)",
        diffusion="0.5 * fibres + 0.05",
        observables=moments,
        **STILL,
    )
    first, last = fkjax.solve(model, [0, 2], observe=list(moments)).values[:, 1:]
    assert (last - first).tolist() == pytest.approx([1.4, 0.4, 0.2, 1, -0.2, 0.8], rel=2e-3)
    assert 'diffusion = "0.5 * fibres + 0.05"' in model_text(model)
    for changes in ({"diffusion": "fibres^2"}, {"mortality": "fibres"}):
        with pytest.raises(InputError, match="tensor"):
            model.replace(**changes)


def test_motion_is_written_and_read_back():
    field = {"drift": [1, "v"], "diffusion": [1, 2], "taxis": {"total": 1}}
    keys = {"taxis": {"c": "v"}, "diffusion": [[1, "v"], ["v", 1]], "fields": {"c": field}}
    model = fkjax.Model(
        duration=1, half_width=[1, 1], parameters={"v": 0.1}, initial=1, **keys, **STILL
    )
    text = model_text(model.replace(duration=2))
    assert "format = 3" in text and 'diffusion = [[1.0, "v"], ["v", 1.0]]' in text
    assert model_text(parse_model(text)) == text
    assert "taxis = { c" not in model_text(model.replace(taxis=None))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": 1}, "drift: it is given for 1 of the axes, but the domain has 2"),
        ({"diffusion": [[1, 0.2], [0.1, 1]]}, "not symmetric"),
        ({"diffusion": [[1, 2], [2, 1]]}, "slowest direction it is -1"),
        ({"diffusion": [1, -1]}, "diffusion 2,2: it is -1"),
        ({"taxis": {"oxygen": 1}}, "taxis: unknown name 'oxygen'"),
        ({"taxis": "oxygen"}, "name what is followed"),
        ({"half_width": None, "drift": 1}, "needs a .domain. with space"),
    ],
)
def test_faults_of_motion_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        fkjax.simulate(
            fkjax.Model(**{"duration": 1, "half_width": [1, 1], "initial": 1} | STILL | changes)
        )
