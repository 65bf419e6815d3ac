import ast
import inspect
from importlib import import_module
from pathlib import Path

import mpmath
import numpy as np
import pytest

from fokkerplanck.one_asset import generated
from symbolic.generator.modules import BANNER, sources
from symbolic.generator.plan import TOLERANCE, kernel_plans
from symbolic.laws import LENGTHS, laws

FOLDER = Path(generated.__file__).parent


@pytest.fixture(scope="module")
def regenerated():
    return sources()


def test_regenerating_gives_the_committed_code(regenerated):
    assert set(regenerated) == {path.name for path in FOLDER.glob("*.py")}
    for name, source in regenerated.items():
        committed = (FOLDER / name).read_text(encoding="utf-8")
        if not committed.startswith(BANNER):
            pytest.skip("another sympy may order terms differently; the values are compared instead")
        assert ast.dump(ast.parse(source)) == ast.dump(ast.parse(committed)), f"{name} is out of date"


def outputs(source, function, lengths):
    namespace = {}
    exec(source.replace("@kernel", ""), namespace)
    rows = np.empty((len(inspect.signature(namespace[function]).parameters) - 3, lengths.shape[1]))
    namespace[function](*lengths, *rows)
    return namespace["SWITCH"], rows


@pytest.mark.parametrize("function", ["sines", "images"])
def test_regenerating_gives_the_committed_values(regenerated, function):
    lengths = np.random.default_rng(0).uniform(0.2, 0.5, (3, 10))
    for name in regenerated.keys() - {"__init__.py"}:
        switch, rows = outputs(regenerated[name], function, lengths)
        committed_switch, committed_rows = outputs(
            (FOLDER / name).read_text(encoding="utf-8"), function, lengths
        )
        assert switch == committed_switch
        np.testing.assert_allclose(rows, committed_rows, rtol=1e-10)


@pytest.mark.parametrize("name", ["no_tie", "one_tie", "two_ties", "range_close", "range_only"])
def test_the_planned_terms_meet_the_tolerance_on_other_shapes_and_widths(name):
    law, plan = laws()[name], kernel_plans()[name]
    assert plan.switch == import_module(f"{generated.__name__}.{name}").SWITCH
    rng = np.random.default_rng(1)
    with mpmath.workdps(60):
        for stretch in [1.0] * 12 + [1.02, 1.3, 4.0]:
            body, *wicks = 10 ** rng.uniform(-5, 0, 3)
            shape = [mpmath.mpf(length) for length in (body, *sorted(wicks))]
            size = mpmath.fdot([int(law.width.coeff(length)) for length in LENGTHS], shape)
            sides = (
                (law.images, plan.image_terms, plan.switch * stretch),
                (law.sines, plan.sine_terms, plan.switch / stretch),
            )
            for series, terms, width in sides:
                point = [*(length * width / size for length in shape), width]
                assert series.tail_bound(point, terms) <= TOLERANCE * series.partial_sum(point, terms)


@pytest.mark.parametrize("name", ["no_tie", "one_tie", "two_ties", "range_close", "range_only"])
def test_both_expansions_of_a_law_agree(name):
    law, lengths = laws()[name], (0.25, 0.125, 0.75)
    point = (*lengths, float(law.width.subs(zip(LENGTHS, lengths, strict=True))))
    with mpmath.workdps(40):
        assert abs(law.images.total(point) / law.sines.total(point) - 1) < 1e-35


def test_a_looser_tolerance_needs_fewer_terms():
    loose, tight = kernel_plans(1e-4), kernel_plans()
    for name in tight:
        assert sum(loose[name][1:]) < sum(tight[name][1:])
    with pytest.raises(ValueError, match="tolerance"):
        kernel_plans(0)
