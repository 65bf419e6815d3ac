import dataclasses
import io
import json
import os
import zipfile
from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import estimators as est
from estimators.components.dynamics import Autoregression
from estimators.specifications.model import Model
from estimators.storage import write_atomically
from estimators.workflows.loading import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")

KEPT = sorted(Path(__file__).parent.glob("version-*/*.ochl"))


def dated(frame):
    return frame.set_index(pd.bdate_range("2020-01-01", periods=len(frame), tz="America/New_York"))


def prices(count=60):
    frame = est.simulate_bars({"alpha": -4.5, "phi": 0.9, "tau": 0.2, "delta": 0.05}, 70, seed=1)
    frame.loc[7, "high"] = np.nan
    return dated(frame)[:count]


def pair():
    return [
        dated(bars) for bars in est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": 0.6}, 40, seed=1)
    ]


def ticks():
    return est.simulate_ticks({"alpha": -9, "phi": 0.9, "tau": 0.1}, 120, spread=0.03, seed=1)["price"]


def one_asset(count=60, **options):
    return est.StochasticVolatility(prices(count), factors=1, fixed={"phi": 0.9}, **options)


MAKERS = {
    "mle": lambda: one_asset().fit(),
    "automatic": lambda: est.auto_model(prices()).fit(),
    "qmle": lambda: one_asset().fit("qmle"),
    "liu-west": lambda: one_asset().fit("liu-west", seed=1, particles=200),
    "mcmc": lambda: one_asset().fit("mcmc", seed=1, chains=2, draws=20, warmup=20),
    "constant": lambda: est.ConstantVolatility(prices()).fit(),
    "backtest": lambda: est.backtest(one_asset(), start=35),
    "covariance": lambda: est.ConstantCovariance(*pair()).fit(),
    "pair-liu-west": lambda: est.BivariateVolatility(*pair()).fit(seed=1, particles=210),
    "pair-mle": lambda: est.BivariateVolatility(*pair(), season="auto").fit("mle"),
    "pair-mcmc": lambda: est.BivariateVolatility(*pair(), dynamics="var").fit(
        "mcmc", seed=1, chains=2, draws=8, warmup=8
    ),
    "diffusion": lambda: est.Diffusion(prices(), "cir").fit(),
    "microstructure": lambda: est.MicrostructureVolatility(ticks(), spread=0.03).fit(
        seed=1, chains=2, draws=8, warmup=8
    ),
}


def assert_same(first, second):
    assert type(first) is type(second) or np.isscalar(first)
    if isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(
            first, second, check_exact=True, check_freq=False, check_column_type=False
        )
    elif isinstance(first, pd.Series):
        pd.testing.assert_series_equal(first, second, check_exact=True, check_freq=False)
    elif isinstance(first, est.Bars):
        assert_same(
            (first.to_frame(), first.findings, first.notes),
            (second.to_frame(), second.findings, second.notes),
        )
    elif isinstance(first, Model):
        assert_same((first.data, first.options), (second.data, second.options))
    elif dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(list(first.values()), list(second.values()))
    elif isinstance(first, tuple | list):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(first, second)


@pytest.mark.parametrize("name", MAKERS)
def test_every_result_comes_back_whole(name, tmp_path):
    result = MAKERS[name]()
    result.save(tmp_path / "fit")
    loaded = est.load(tmp_path / "fit")
    assert_same(result, loaded)
    assert repr(loaded) == repr(result)


@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_files_of_every_version_open_and_still_work(path):
    result, stored = (
        est.load(path),
        json.loads(zipfile.ZipFile(path).read("manifest.json"))["result"]["fields"],
    )
    assert set(stored) <= {field.name for field in dataclasses.fields(result)}
    assert repr(result)
    if isinstance(result, est.VolatilityFit):
        assert result.loglik == stored["loglik"]
        onward = result.update(prices(70)[60:])
        np.testing.assert_allclose(onward.predictive_logpdf[:60], result.predictive_logpdf, atol=1e-4)
        assert np.isfinite(onward.forecast(2)).all(axis=None)


def test_a_file_of_every_kind_is_kept():
    manifests = b"".join(zipfile.ZipFile(path).read("manifest.json") for path in KEPT).decode()
    assert not [kind for kind in KINDS if f'"kind": "{kind}"' not in manifests]


def test_a_loaded_filter_goes_on_as_an_unbroken_run(tmp_path):
    MAKERS["liu-west"]().save(tmp_path / "fit")
    resumed, unbroken = (
        est.load(tmp_path / "fit").update(prices(70)[60:]),
        one_asset(70).fit("liu-west", seed=1, particles=200),
    )
    assert_same((resumed.params, resumed.volatility), (unbroken.params, unbroken.volatility))


def test_a_plugin_is_asked_for_by_name(tmp_path):
    class Mine(Autoregression):
        pass

    fit = one_asset(dynamics=Mine()).fit()
    fit.save(tmp_path / "fit")
    with pytest.raises(est.InputError, match="your own Mine"):
        est.load(tmp_path / "fit")
    assert_same(est.load(tmp_path / "fit", plugins=[Mine()]).forecast(2), fit.forecast(2))


@pytest.fixture
def saved(tmp_path):
    MAKERS["constant"]().save(tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in (members | {name: change(members[name])}).items():
            archive.writestr(zipfile.ZipInfo(member), content, archive.compression)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(est.InputError, match="truncated"):
        est.load(saved)


def test_a_flipped_bit(saved):
    content = bytearray(saved.read_bytes())
    content[content.index(b"NUMPY") + 200] ^= 1
    saved.write_bytes(content)
    with pytest.raises(est.InputError, match="damaged"):
        est.load(saved)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 99', "version 99, newer"),
        (b'"constant-fit"', b'"os.system"', "does not know"),
    ],
)
def test_a_file_from_the_future(saved, old, new, message):
    rewrite(saved, "manifest.json", lambda text: text.replace(old, new))
    with pytest.raises(est.InputError, match=message):
        est.load(saved)


def test_a_pickled_array_is_refused(saved):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    rewrite(saved, "0.npy", lambda _: pickled.getvalue())
    with pytest.raises(est.InputError, match="damaged"):
        est.load(saved)


def test_a_failed_write_leaves_the_earlier_file(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(est.InputError, match="No space"):
        MAKERS["mle"]().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    "zone",
    [tz.gettz("Europe/London"), tz.tzutc(), tz.tzoffset(None, 3600), timezone(timedelta(hours=-5), "EST5")],
    ids=str,
)
def test_time_zones_of_every_kind_load_again(zone, tmp_path):
    fit = est.ConstantVolatility(prices().tz_convert(zone)).fit()
    fit.save(tmp_path / "fit.ochl")
    loaded = est.load(tmp_path / "fit.ochl")
    assert list(loaded.volatility.index.astype(str)) == list(fit.volatility.index.astype(str))


def with_field(path, name, value):
    def change(text):
        manifest = json.loads(text)
        manifest["result"]["fields"][name] = value
        return json.dumps(manifest)

    rewrite(path, "manifest.json", change)


ARRAY = {"type": "array", "member": 0}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("loglik", "high", "its loglik cannot be this str"),
        ("params", [1.0], "its params"),
        ("params", {"type": "series", "name": None, "index": [0, 1], "values": "text"}, "must be an array"),
        ("model", None, "its model"),
        ("problems", {"type": "tuple", "items": [1]}, "its problems"),
        ("model", {"type": "model", "kind": "constant-volatility", "data": ["a.csv"]}, "must be prices"),
        ("params", {"type": "range", "name": None, "range": [0, 2 * 10**9, 1]}, "asks for more"),
    ],
)
def test_a_field_that_cannot_be_right(saved, name, value, cause):
    with_field(saved, name, value)
    with pytest.raises(est.InputError, match=cause):
        est.load(saved)


def test_a_small_file_cannot_ask_for_much(saved, monkeypatch):
    monkeypatch.setattr("estimators.storage.archive._SPARE_BYTES", 10**6)
    est.load(saved)
    for value in ([ARRAY] * 2000, [[]] * 20_000):
        with_field(saved, "params", value)
        with pytest.raises(est.InputError, match="asks for more"):
            est.load(saved)


@pytest.mark.parametrize(
    ("old", "new"), [(b"'shape': (", b"'shape': [("), (b"{'descr'", b"{'''descr"), (b"'<", b"'V")]
)
def test_a_damaged_array_header(saved, old, new):
    rewrite(saved, "0.npy", lambda content: content.replace(old, new))
    with pytest.raises(est.InputError, match="damaged"):
        est.load(saved)


posix = pytest.mark.skipif(os.name != "posix", reason="it is about POSIX files")


@posix
def test_an_open_file_is_added_to(tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as stream:
        (tmp_path / "link").symlink_to(f"/dev/fd/{stream.fileno()}")
        write_atomically(tmp_path / "link", lambda out: out.write(b"later\n"))
    assert log.read_text() == "earlier\nlater\n"


def test_a_read_only_file_stays(saved):
    saved.chmod(0o444)
    with pytest.raises(est.InputError, match="read-only"):
        write_atomically(saved, lambda out: out.write(b"new"))
    assert est.load(saved)


@posix
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("content", [b"a", b"longer than before"])
def test_a_file_keeps_its_owner_its_mode_and_its_other_names(tmp_path, linked, content):
    (path := tmp_path / "file").write_text("before")
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    if linked:
        (tmp_path / "twin").hardlink_to(path)
    old = path.stat()
    write_atomically(path, lambda out: out.write(content))
    new = path.stat()
    assert (new.st_uid, new.st_gid, new.st_mode, new.st_nlink) == (
        old.st_uid,
        old.st_gid,
        old.st_mode,
        old.st_nlink,
    )
    assert path.read_bytes() == content
