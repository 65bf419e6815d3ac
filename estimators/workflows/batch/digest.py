"""A fingerprint of a job, by which a batch knows that it has done it before."""

import hashlib
import json
from typing import Any

from estimators.components.dynamics import Dynamics
from estimators.components.observations import Observation
from estimators.components.offsets import Offset
from estimators.storage.codec import Encoder


class _JobEncoder(Encoder):
    """Also tells apart what a saved file does not hold: priors, and the settings of plug-ins."""

    def encode(self, value: Any) -> Any:
        if isinstance(value, Observation | Dynamics | Offset):
            settings = {
                name: item for name, item in vars(value).items() if isinstance(item, int | float | str)
            }
            return [type(value).__name__, self.encode(settings)]
        if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy distribution
            return self.encode([value.dist.name, value.args, value.kwds])
        return super().encode(value)


def digest(job: Any) -> str:
    encoder = _JobEncoder()
    hashed = hashlib.sha256(json.dumps(encoder.encode(job)).encode())
    for array in encoder.arrays:
        hashed.update(array.tobytes())
    return hashed.hexdigest()
