"""Adaptive therapy, against the times that SciPy finds as roots."""

from functools import partial

import jax
import numpy as np
import pytest

import fkjax
from fkjax import InputError, Volumes

# Strobl et al. 2021, Cancer Res 81:1135: the start, the resistant share, the cost, the turnover.
ROWS = [(0.25, 0.001, 0, 0), (0.75, 0.001, 0, 0), (0.25, 0.001, 0.5, 0.25)]


def strobl(**switch):
    parameters = dict(zip(("n0", "share", "cost", "turnover"), ROWS[0], strict=True))
    return fkjax.Model(
        duration=1800,
        parameters=parameters | {"stop": 0.5, "rR": 0.027},
        populations={
            "S": {
                "law": "0.027 * u * ((1 - total) * (1 - 1.5 * treating) - turnover)",
                "initial": "n0 * (1 - share)",
            },
            "R": {
                "law": "u * ((rR - 0.027 * cost) * (1 - total) - 0.027 * turnover)",
                "initial": "n0 * share",
            },
        },
        switches={
            "treating": {"initial": 1, "off": "total < stop * n0", "on": "total > n0"} | switch
        },
        outcomes={"progression": "first(count(total) > 1.2 * n0)", "days": "integral(treating)"},
    )


def row(index, **others):
    return dict(zip(("n0", "share", "cost", "turnover"), ROWS[index], strict=True)) | others


def test_progression_and_its_derivatives_go_through_every_switch(float64):
    model = strobl()

    @jax.jit
    @partial(jax.jacfwd, has_aux=True)
    def progression(varied, fixed):
        solution = fkjax.solve(model, [1800], varied | fixed, observe="progression", tol=1e-7)
        return (solution["progression"][0],) * 2

    truths = [
        (295.625683, 314.928077, 81.6387, -12661.34),
        (451.604919, 661.618891, -196.7004, -15247.27),
        (1213.06059, 1678.240051, -612.907, -245562),
    ]
    for index, (always_on, switched, by_stop, by_rate) in enumerate(truths):
        fixed = jax.tree.map(float, row(index))
        assert progression({"stop": 0.0, "rR": 0.027}, fixed)[1] == pytest.approx(
            always_on, rel=1e-6
        )
        slopes, time = progression({"stop": 0.5, "rR": 0.027}, fixed)
        assert time == pytest.approx(switched, rel=1e-6)
        assert [slopes["stop"], slopes["rR"]] == pytest.approx([by_stop, by_rate], rel=1e-3)


def test_a_switch_may_wait_for_visits():
    for index, truth in enumerate([314.792653, 662.761730, 1657.963192]):
        result = fkjax.simulate(strobl(every=1), [100], row(index))
        assert result.outcomes["progression"] == pytest.approx(truth, rel=1e-4)
        turns = result.switches["treating"]
        assert len(turns) > 1 and turns == pytest.approx(turns.round(), abs=1e-9)
        edges = np.concatenate([[0], turns, [1800]])
        assert result.outcomes["days"] == pytest.approx(np.diff(edges)[::2].sum())


def test_a_level_that_is_only_touched_is_not_passed():
    # Viossat and Noble 2021, Nat Ecol Evol 5:826. Each cycle restarts at the first size.
    growth = "0.005928 * log(2e12 / total) * u"
    model = fkjax.Model(
        duration=500,
        populations={
            "S": {"law": f"{growth} * (1 - 2 * dosing)", "initial": 1e10 - 2.3e5},
            "R": {"law": growth, "initial": 2.3e5},
        },
        switches={"dosing": {"initial": 1, "off": "total < 5e9", "on": "total > 1e10"}},
        outcomes={
            "failure": "first(total > 7e10)",
            "escape": "first(total > 1e10)",
            "never": "first(total > 1e13)",
        },
    )
    result = fkjax.simulate(model, [500], observe="dosing")
    assert result.outcomes["failure"] == pytest.approx(397.525694, rel=1e-4)
    assert np.isnan(result.outcomes["never"]) and result["dosing"] == [1] and not result.warnings
    assert (
        result.switches["dosing"][-1] + 1 < result.outcomes["escape"] < result.outcomes["failure"]
    )
    assert fkjax.simulate(model, [result.outcomes["escape"]]).population == pytest.approx(
        [1e10], rel=1e-4
    )


@pytest.mark.parametrize("off", ["total < 2", "total < 3"])
def test_a_switch_that_chatters_is_reported_with_its_time(off):
    switches = {"drug": {"on": "total > 2", "off": off}}
    model = fkjax.Model(duration=3, law="u * (1 - 2 * drug)", initial=1, switches=switches)
    with pytest.raises(InputError, match=r"\[switches.drug\]: it chatters at t = 0.69"):
        fkjax.simulate(model)


def test_a_switch_acts_on_ages_and_space_and_decides_a_dose_at_a_visit(float64):
    # The count is 2·exp(t/2). It passes 3 at 0.81, so the visit at 1 is the first to see that.
    model = fkjax.Model(
        duration=3,
        max_age=5,
        half_width=1,
        law="exponential",
        rate=0.5,
        diffusion=0.1,
        initial="(1 + x) * (a < 1)",
        switches={"due": {"on": "count(total) > 3", "off": "count(total) < 3", "every": 0.5}},
        doses=[{"start": 0.5, "every": 0.5, "count": 3, "kill": "0.5 * due"}],
    )
    solution = fkjax.solve(model, [1.2, 2], method=Volumes(6, 8, 2), observe="due")
    assert solution.values.ravel().tolist() == pytest.approx([np.exp(0.6), 1, np.e, 0], rel=1e-4)
    with pytest.raises(InputError, match="differs from place to place"):
        fkjax.solve(model.replace(switches={"due": {"on": "total > 3"}}), [1])
