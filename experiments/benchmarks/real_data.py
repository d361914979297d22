"""Fits of public data in a running process, against SciPy. FKJAX_DATA names the data's folder."""

from functools import partial
from pathlib import Path

import numpy as np

import fkjax
from experiments.benchmarks.peers import scipy_assays, scipy_erlotinib
from experiments.benchmarks.rows import faster
from experiments.benchmarks.samples import ASSAY_FILES, on_new_data, public
from experiments.benchmarks.timing import race

TITLES = {"scratch": "a scratch assay", "fucci": "the FUCCI data"}
ERLOTINIB = Path(__file__).parents[1] / "xenografts/erlotinib.toml"


def measure(quick):
    for name, (read, react, start, tuned) in scipy_assays.ASSAYS.items():
        if files := public(*ASSAY_FILES[name]):
            data = fkjax.read_data(files, columns=["x", "red", "green"] if files[1:] else None)
            ours = on_new_data(fkjax.fit, fkjax.load_model(name), data, noise_model="additive")
            theirs = partial(scipy_assays.fit, read(*files), react, start)
            peers = {error: partial(theirs, settings) for error, settings in tuned.items()}
            yield from _race(f"Fitting {TITLES[name]}", ours, peers, quick)
    if files := public("erlotinib_study.csv"):
        data = fkjax.read_data(files, where={"DRUGCAT": ["0", "1"]})
        kinetics = {"ka": "KA", "ke": "KE", "volume": "V"}
        ours = on_new_data(fkjax.fit, fkjax.load_model(ERLOTINIB), data, covariate=kinetics)
        peers = {2e-4: partial(scipy_erlotinib.fit, data)}
        yield from _race("The pooled erlotinib fit", ours, peers, quick)


def _race(work, fit, peers, quick):
    """`peers` are by the error of their estimates. fkjax must be within the least of those."""
    ours, converged = partial(fit, intervals=False), _estimates(fit(intervals=False, tol=1e-7))
    np.testing.assert_allclose(_estimates(ours()), converged, rtol=min(peers))
    for error, peer in peers.items():
        np.testing.assert_allclose(list(peer().values()), converged, rtol=error)
    own, *times = race([ours, *peers.values()], seconds=3, rounds=1 if quick else 6)
    for error, time in zip(peers, times, strict=True):
        yield faster(f"{work}, against SciPy at {error:.2%}", own, time)


def _estimates(calibration):
    return [found.estimate for found in calibration.fits[0].parameters.values()]
