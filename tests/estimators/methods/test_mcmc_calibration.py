"""Simulation-based calibration at a small size. The study `mcmc-calibration` runs it in full."""

import numpy as np
import pandas as pd

from validation.studies.mcmc_calibration import CASES, one_replication, uniformity


def ranks_of(count, shift=0.0):
    streams = np.random.default_rng(7).spawn(count)
    return pd.DataFrame([one_replication(CASES["blocks, closes"], rng, shift) for rng in streams])


def test_ranks_are_uniform():
    ranks = ranks_of(12)
    assert 0.8 < ranks.pop("coverage").mean() < 0.97
    assert uniformity(ranks.to_numpy().ravel()) > 0.01


def test_ranks_show_a_wrong_model():
    assert uniformity(ranks_of(4, shift=1.0)["alpha"].to_numpy()) < 0.001
