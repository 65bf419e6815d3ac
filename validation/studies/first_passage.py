"""First-passage densities of the drift-diffusion model against hddm-wfpt."""

import importlib.util

import numpy as np
import pandas as pd

import fokkerplanck as fp
from validation.report import Check, Report, Settings

TIMES = np.array([0.02, 0.15, 0.8, 3.0])

# hddm-wfpt 0.1.7 at a tolerance of 1e-14, by drift, separation and relative start: low wall, high wall.
RECORDED = {
    (0.0, 1.0, 0.5): [
        [0.136142764397, 1.486516900006, 0.06062112346669, 1.168632009609e-06],
        [0.136142764397, 1.486516900006, 0.06062112346669, 1.168632009609e-06],
    ],
    (1.2, 2.0, 0.3): [
        [0.0050109505626, 0.5422196075404, 0.07271466910679, 0.0008809003329904],
        [5.475507571045e-19, 0.06733198726371, 0.6276514378977, 0.009709632006746],
    ],
    (-3.0, 1.4, 0.85): [
        [2.296922992717e-12, 1.281653072573, 0.09342468057016, 1.85803313681e-08],
        [4.787212146649, 0.3375956819014, 0.001424879848051, 2.786227866666e-10],
    ],
}


def peer(drift: float, separation: float, start: float, times: np.ndarray) -> np.ndarray:
    from hddm_wfpt import wfpt

    return np.array([wfpt.pdf_array(s * times, drift, 0, separation, start, 0, 0, 0, 1e-14) for s in (-1, 1)])


def ours(method: str, drift: float, separation: float, start: float, times: np.ndarray) -> np.ndarray:
    solution = fp.solve(fp.Problem((0, separation), start=start * separation, drift=drift), method)
    return np.array([solution.flux(wall, times).value for wall in ("low", "high")])


def run(settings: Settings) -> Report:
    cases = [(model, TIMES, np.array(values)) for model, values in RECORDED.items()]
    if importlib.util.find_spec("hddm_wfpt"):
        random, times = np.random.default_rng(settings.seed), np.geomspace(1e-3, 10, 60)
        for drift, separation, start in random.uniform(
            [-4, 0.5, 0.1], [4, 3, 0.9], (settings.replications(20, 500), 3)
        ):
            cases.append(((drift, separation, start), times, peer(drift, separation, start, times)))
    worst = {
        method: np.max([np.abs(ours(method, *model, times) - theirs).max() for model, times, theirs in cases])
        for method in ("images", "sine", "bernstein")
    }
    return Report(
        {"Largest distance from hddm-wfpt, over both walls": pd.DataFrame({"distance": worst})},
        [Check(f"{method} against hddm-wfpt", distance, at_most=1e-8) for method, distance in worst.items()],
        [f"{len(RECORDED)} recorded models; {len(cases) - len(RECORDED)} random ones (with hddm-wfpt)."],
    )
