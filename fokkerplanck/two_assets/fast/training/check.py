"""A table's errors in the boxes that it was not fitted to."""

import numpy as np

from fokkerplanck.two_assets.fast.copula import copula_at
from fokkerplanck.two_assets.fast.network import Table
from fokkerplanck.two_assets.fast.training.boxes import Boxes
from fokkerplanck.two_assets.fast.training.rows import Kind, joined


def held_out_errors(boxes: Boxes, table: Table) -> str:
    """Errors in the log density v, as lines of text."""
    if not (parts := boxes.ordinary(held_out=True) + boxes.hard(held_out=True)):
        return "too few boxes to hold any out"
    rows = joined(parts)
    errors = np.abs(copula_at(rows.gaps, rows.rho, table) - rows.log_copula)
    shares, on_wall = errors / (0.1 + 0.03 * np.abs(rows.logpdf)), rows.kind == Kind.ON_WALL
    groups = {
        "typical": rows.kind == Kind.TYPICAL,
        "on a wall, v > -10": on_wall & (rows.logpdf > -10),
        "on a wall, v < -10": on_wall & (rows.logpdf <= -10),
        "all with rho <= 0.99": rows.rho <= 0.99,
        "all with rho > 0.99": rows.rho > 0.99,
    }
    lines = [f"{'held-out rows':22}  count  median   worst  above 0.05  worst / (0.1 + 0.03 |v|)"]
    for name, chosen in groups.items():
        if (own := errors[chosen]).size:
            lines.append(
                f"{name:22}{own.size:7}{np.median(own):8.4f}{own.max():8.3f}"
                f"{np.count_nonzero(own > 0.05):12}{shares[chosen].max():26.2f}"
            )
    return "\n".join(lines)
