"""The sweeps whose half-finished folders are in stored/sweeps. The first half of each is done."""

import fkjax

# By the name of the folder, which is that of the output file and `.parts`.
COMMANDS = {
    "grid.json.parts": "sweep tiny.toml --vary rho=0.3,0.6,0.9,1.2 --vary D0=0.02,0.08 "
    "--times 0.5,1 --observe population,mean_age --method volumes --steps 8 --cells 8 --tol 0.1 "
    "--chunk 2 --devices 1 --out grid.json",
    "sampled.json.parts": "sweep gompertz --samples 8 --seed 3 --vary rho=0.05:0.2 --vary K "
    "--set V0=2 --times 10,30 --chunk 2 --devices 1 --out sampled.json",
}


def automatic(**options):
    """A grid and samples together, at a resolution that the tolerance chooses."""
    model = fkjax.load_model("tiny.toml")
    members = {"grid": {"D0": [0.02, 0.08]}, "samples": 4, "vary": {"rho": (0.3, 0.9)}, "seed": 1}
    return fkjax.sweep(model, [0.5, 1], {"K": 4}, tol=1e-3, chunk=2, **members, **options)


def with_callables(steps=16, **options):
    """A model that no file can hold, with a dose."""
    model = fkjax.Model(
        duration=1,
        parameters={"rho": 1.0, "K": 4.0},
        law=lambda u, rho, K: rho * u * (1 - u / K),
        initial=lambda K: K / 8,
        doses=[fkjax.Dose(0.5, 0.25)],
    )
    grid, method = {"rho": [0.25 * n for n in range(1, 9)]}, fkjax.Volumes(steps, extrapolate=True)
    return fkjax.sweep(model, [0.25, 1], grid=grid, method=method, tol=0.01, chunk=2, **options)


CALLS = {"automatic": automatic, "with_callables": with_callables}
