import numpy as np
import pandas as pd
import pytest

import estimators as est

pytestmark = pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")

TRUTH = {"alpha": -7.0, "phi": 0.97, "tau": 0.05, "beta_x": 1.0}


def sessions(days, *hours, step="5min", zone="America/New_York"):
    stamps = [
        pd.date_range(f"{day:%F} {start}", f"{day:%F} {end}", freq=step, tz=zone, inclusive="left")
        for day in pd.bdate_range("2024-02-26", periods=days)
        for start, end in hours
    ]
    return stamps[0].append(stamps[1:])


def smile(dates):
    hours = np.asarray(dates.hour + dates.minute / 60)
    return 0.8 * np.exp(-2 * np.abs(hours - 9.5)) + 0.4 * np.exp(-np.abs(hours - 16))


def bars_with(profile, dates, seed=0):
    inputs = pd.DataFrame({"x": profile}, dates)
    return est.simulate_bars(TRUTH, len(dates), inputs=inputs, seed=seed)[["open", "high", "low", "close"]]


def half_days(dates):
    return dates[(dates.day % 7 != 0) | (dates.hour < 13)]


CALENDARS = {
    "390 minutes": sessions(10, ("9:30", "16:00"), step="1min"),
    "lunch break": sessions(40, ("9:30", "11:30"), ("13:00", "15:00"), zone="Asia/Shanghai"),
    "half days": half_days(sessions(40, ("9:30", "16:00"))),
    "extended hours": sessions(30, ("4:00", "20:00"), step="15min"),
    "all day": pd.date_range("2024-01-01", periods=4000, freq="h", tz="America/New_York"),
}


@pytest.mark.parametrize("in_utc", [False, True])
@pytest.mark.parametrize("name", CALENDARS)
def test_the_profile_is_found(name, in_utc):
    """Each calendar but one spans a change of the clocks, which moves the hours of stamps in UTC."""
    dates = CALENDARS[name]
    frame = bars_with(smile(dates), dates)
    model = est.StochasticVolatility(frame.tz_convert(None) if in_utc else frame, season="time-of-day")
    # The mean of ten one-minute bars would err by 0.09.
    assert np.std(model.moves.inputs["season"] - smile(dates)) < 0.05


def test_weekdays_are_found_only_where_they_differ():
    dates = pd.date_range("2020-01-01", periods=1000)
    fit = est.StochasticVolatility(bars_with(-0.5 * (dates.day_of_week == 6), dates), season="weekday").fit()
    effects = fit.season["effect"]
    assert effects["Sun"] - effects.drop("Sun").mean() == pytest.approx(-0.5, abs=0.07)
    flat = [est.StochasticVolatility(bars_with(0.0, dates, seed), season="weekday") for seed in range(10)]
    assert max(np.std(model.moves.inputs.get("season", 0.0)) for model in flat) < 0.03


@pytest.mark.parametrize(
    ("dates", "season", "note"),
    [
        (pd.bdate_range("2020", periods=12), "weekday", "3 weeks"),
        (sessions(2, ("9:30", "16:00")), "auto", "3 days"),
        (pd.bdate_range("2020", periods=200), "time-of-day", "no time of day"),
        (pd.date_range("2020", periods=200, freq="W"), "auto", "more than a day apart"),
    ],
)
def test_a_season_that_cannot_be_learnt_is_left_out_with_a_note(dates, season, note):
    model = est.StochasticVolatility(bars_with(0.0, dates), season=season)
    assert "season" not in model.describe()
    assert note in " ".join(model.notes)


def test_a_plain_fit_points_to_its_season():
    dates = sessions(15, ("9:30", "16:00"), step="15min")
    assert "--auto" in repr(est.StochasticVolatility(bars_with(smile(dates), dates)).fit())
    assert "--auto" not in repr(est.StochasticVolatility(bars_with(0.0, dates)).fit())


@pytest.mark.parametrize(
    ("method", "options"),
    [("mle", {}), ("liu-west", {"particles": 1000}), ("mcmc", {"chains": 2, "draws": 150, "warmup": 150})],
)
def test_every_method_takes_a_season_and_a_covariate(method, options):
    dates = sessions(24, ("9:30", "16:00"), step="15min")
    news = pd.DataFrame({"news": 20 + 5 * np.random.default_rng(1).standard_normal(len(dates))}, dates)
    frame = bars_with(smile(dates) + 0.04 * (news["news"] - 20), dates)
    model = est.StochasticVolatility(frame[:520], factors=1, season="auto", covariates=news)
    fit = model.fit(method, 0, **options)
    assert fit.params["beta_news"] == pytest.approx(0.04, abs=0.008)
    assert fit.params["season"] == pytest.approx(1, abs=0.2)
    onward = fit.update(frame[520:598])
    np.testing.assert_array_equal(onward.model.moves.inputs["season"][:520], model.moves.inputs["season"])
    ahead = np.log(onward.forecast(26)["open_to_close"])
    assert np.corrcoef(ahead, smile(dates[598:]) + 0.04 * news["news"][598:])[0, 1] > 0.95


@pytest.mark.parametrize("season", ["time-of-day", "weekday"])
def test_a_profile_follows_the_instants_into_another_zone(season, tmp_path):
    dates = CALENDARS["all day"][:1500]
    frame = bars_with(smile(dates) - 0.5 * (dates.day_of_week == 6), dates)
    est.auto_model(frame[:1000], season=season).fit().save(tmp_path / "fit")
    fit = est.load(tmp_path / "fit")
    scores = fit.apply(frame).predictive_logpdf
    for other in (frame.tz_convert("Asia/Tokyo"), frame.tz_localize(None)):
        np.testing.assert_allclose(fit.apply(other).predictive_logpdf, scores)


def test_bars_outside_the_learnt_hours_get_a_note():
    dates = CALENDARS["half days"][:1000]
    frame = bars_with(smile(dates), dates)
    fit = est.auto_model(frame.tz_localize(None)).fit()
    assert "outside the hours" not in repr(fit)
    assert "outside the hours" in repr(fit.apply(frame.tz_convert(None)))


def test_false_means_no_season():
    dates = CALENDARS["half days"][:1000]
    assert "season" not in est.auto_model(bars_with(smile(dates), dates), season=False).describe()
