import numpy as np
import pytest

from estimators.components.gaps import night_variances

MINUTE, NIGHT, WEEKEND, HOLIDAY = 9, 16, 17, 18


def test_the_first_long_holiday_is_taken_for_a_weekend_and_not_for_the_bar_before():
    kinds = np.append(np.tile([NIGHT, MINUTE, MINUTE, WEEKEND, MINUTE], 20), HOLIDAY)
    gaps = np.select([kinds == NIGHT, kinds == WEEKEND], [5.0, 8.0], 0.01)
    assert night_variances(gaps, kinds)[-1] == pytest.approx(64, rel=0.05)


@pytest.mark.parametrize("position", [0, 2, 3, 20])
def test_one_wild_gap_soon_fades_however_early_it_comes(position):
    gaps = np.ones(60)
    gaps[position] = 70
    assert 1 < night_variances(gaps, np.full(60, NIGHT))[-1] < 1.3
