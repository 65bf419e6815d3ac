import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck.two_assets.fast.copula import copula_at, shipped_table
from fokkerplanck.two_assets.fast.features import CHANNELS, describe
from fokkerplanck.two_assets.fast.network import Table
from fokkerplanck.two_assets.fast.training.__main__ import main
from fokkerplanck.two_assets.fast.training.gradients import loss_and_gradients
from fokkerplanck.two_assets.fast.training.rows import box_rows, hard_box_rows


@pytest.fixture(scope="module")
def rows():
    return box_rows(seed=1, number=6)


def test_rows_agree_with_the_exact_method(rows):
    gaps = rows.gaps[:, -1]
    bars = gaps[4:6] - gaps[:2], -gaps[:2], gaps[2:4]
    exact = fp.ochl2_logpdf(*bars, 1.0, rows.rho[-1], method="exact")
    assert rows.logpdf[-1] == pytest.approx(exact, abs=1e-3)
    assert rows.log_copula[-1] == pytest.approx(exact - fp.ochl_logpdf(*bars, 1.0).sum(), abs=1e-3)


def test_the_shipped_table_fits_a_box_that_it_never_saw(rows):
    assert np.median(np.abs(copula_at(rows.gaps, rows.rho, shipped_table()) - rows.log_copula)) < 0.005


def test_hard_boxes_have_bars_on_walls_and_none_in_corners():
    hard = hard_box_rows(seed=1, number=3)
    assert (hard.gaps == 0).any()
    assert np.isfinite(hard.log_copula).all()


def test_gradients_match_differences():
    random = np.random.default_rng(0)
    shapes = (8, 4, CHANNELS), (2, 8, 4, 4), (3, 4), (2, 4)
    weights = [random.normal(0, 0.6 / shape[-1], shape).astype(np.float32) for shape in shapes]
    weights[0] *= 2
    weights[1] *= 4
    inputs, targets = (random.normal(size=shape).astype(np.float32) for shape in ((8, CHANNELS, 64), (3, 64)))
    for place, gradient in enumerate(loss_and_gradients(weights, inputs, targets, 0.1)[1]):
        step, losses = 0.01 * gradient / np.linalg.norm(gradient), []
        for sign in (1, -1):
            moved = [array + sign * step if index == place else array for index, array in enumerate(weights)]
            losses.append(loss_and_gradients(moved, inputs, targets, 0.1)[0])
        assert (losses[0] - losses[1]) / 2 == pytest.approx(np.sum(step * gradient), rel=0.01)


def test_the_command_is_seeded_and_its_table_improves_on_the_baseline(rows, tmp_path):
    np.savez(tmp_path / "box_rows-1-0.npz", **rows._asdict())
    for name in ("a.npz", "b.npz"):
        main(["--seed=1", "--boxes=1", "--steps=400", f"--cache={tmp_path}", f"--output={tmp_path / name}"])
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    with np.load(tmp_path / "a.npz") as arrays:
        table = Table(*(arrays[name].astype(float) for name in Table._fields))
    before = describe(rows.gaps, rows.rho).baseline - rows.log_copula
    after = copula_at(rows.gaps, rows.rho, table) - rows.log_copula
    assert np.abs(after).mean() < np.abs(before).mean() / 20


def test_the_check_scores_the_held_out_box_and_writes_nothing(rows, tmp_path, capsys):
    off = rows._replace(log_copula=rows.log_copula + 1)
    np.savez(tmp_path / "box_rows-1-7.npz", **off._asdict())
    main(["--check", "--seed=1", "--boxes=8", f"--cache={tmp_path}"])
    count, median, _, above, _ = map(float, capsys.readouterr().out.splitlines()[1].split()[1:])
    assert count == above > 0
    assert median == pytest.approx(1, abs=0.01)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("option", ["--boxes=0", "--seed=-1", "--output=no/such/folder/table.npz"])
def test_the_command_refuses_bad_options_before_any_work(option):
    with pytest.raises(SystemExit, match="2"):
        main([option])
