import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hedgerow as hr
from tests.partial.cases import THREE, TWO


def history(market, periods, per_year, seed=0):
    vol = np.array(market.vol)
    cov = np.outer(vol, vol) * market.corr / per_year
    steps = np.random.default_rng(seed).multivariate_normal(
        (market.drift - vol**2 / 2) / per_year, cov, periods
    )
    return market.spot * np.exp(steps.cumsum(axis=0))


def test_estimates_recover_the_market():
    prices = history(THREE, 40_000, 12)
    found = hr.BlackScholes.from_prices(prices, rate=0.03, periods_per_year=12)
    assert found.drift == pytest.approx(THREE.drift, abs=0.012)
    assert found.vol == pytest.approx(THREE.vol, rel=0.012)
    assert np.array(found.corr) == pytest.approx(np.array(THREE.corr), abs=0.015)
    assert found.spot == tuple(prices[-1])


def test_estimates_follow_the_textbook_rule():
    found = hr.BlackScholes.from_prices(np.exp([0, 0.01, 0.04, 0.03]), rate=0, periods_per_year=4)
    assert found.vol == pytest.approx([0.04])
    assert found.drift == pytest.approx([0.04 + 0.04**2 / 2])


@pytest.mark.parametrize(("step", "per_year"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12), ("YE", 1)])
def test_dates_give_the_order_and_the_frequency(step, per_year):
    prices = history(TWO, 200, per_year)
    frame = pd.DataFrame(prices, pd.date_range("1900", periods=200, freq=step), ["small", "large"])
    expected = hr.BlackScholes.from_prices(prices, rate=0.03, periods_per_year=per_year)
    assert hr.BlackScholes.from_prices(frame[::-1], rate=0.03) == replace(expected, names=("small", "large"))


def test_dates_as_text_and_labelled_spots_keep_their_meaning():
    frame = pd.DataFrame(history(TWO, 60, 12), pd.date_range("2000", periods=60, freq="ME"), ["a", "b"])
    written = frame.set_axis(frame.index.strftime("%Y-%m-%d"))[::-1]
    found = hr.BlackScholes.from_prices(written, rate=0.03, spot=pd.Series({"b": 1, "a": 2}))
    assert found == hr.BlackScholes.from_prices(frame, rate=0.03, spot=[2, 1])


def test_unusable_histories_are_refused():
    frame = pd.DataFrame(history(TWO, 60, 252), pd.bdate_range("2020", periods=60), ["a", "b"])
    for prices, words in [
        (frame.to_numpy(), "periods_per_year"),
        (frame.mask(frame == frame.iloc[7, 1]), "b is missing in row 2020-01-10"),
        (frame.drop(frame.index[20:50]), "no regular calendar"),
        (frame.assign(b=5.0), "must move"),
        (frame.assign(b=1.002 ** np.arange(60)), "must move"),
        (frame.set_axis(frame.index.strftime("%m/%d/%Y"))[::-1], "newest to oldest"),
        (frame.assign(b=0.0), "above 0"),
        (frame[:2], "at least 3 rows"),
        (pd.concat([frame, frame]), "date of its own"),
    ]:
        with pytest.raises(hr.InputError, match=words):
            hr.BlackScholes.from_prices(prices, rate=0.03)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"corr": 1, "drift": 0.07}, "arbitrage"),
        ({"corr": -1}, "arbitrage"),
        ({"vol": [0.2, 0]}, "arbitrage: a riskless position in asset 2"),
        ({"vol": [20, 15]}, "percent"),
        ({"drift": [7, 6]}, "percent"),
        ({"drift": [0.07] * 3}, "each of 2"),
        ({"spot": [100, 0]}, r"spot\[1\]"),
        ({"corr": None}, "need corr"),
        ({"corr": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        ({"corr": [[0.04, 0], [0, 0.02]]}, "diagonal"),
        ({"names": ["cash", "stock"]}, "other than 'cash'"),
        ({"spot": [1] * 3, "drift": 0.05, "vol": 0.2, "corr": -0.9, "names": None}, "cannot all hold"),
        ({"spot": pd.Series([1, 2], ["asset 2", "asset 1"])}, "in the order"),
        ({"spot": [1] * 51}, "1 to 50"),
        ({"spot": pd.Series([1, 2], ["a", "b"]), "vol": pd.Series([0.1, 0.2], ["b", "a"])}, "same order"),
    ],
)
def test_bad_markets_are_refused(change, words):
    with pytest.raises(hr.InputError, match=words):
        replace(TWO, **change)


def test_markets_are_values():
    assert pickle.loads(pickle.dumps(TWO)) == TWO
    assert len({TWO, replace(TWO), replace(TWO, rate=0.02)}) == 2
    assert hr.BlackScholes(100, 0.05, 0.2, rate=0.03) == hr.BlackScholes([100], [0.05], [0.2], [[1]], 0.03)
