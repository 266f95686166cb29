"""The joint distribution of the two sojourn times."""

import numpy as np
import pandas as pd

import curelib
from tests.cohorts import transitions, wide_columns
from tests.results import close, pick

TABLE = "joint_sojourn_distribution"
MODEL = {
    "states": ["Well", "Ill", "Dead"],
    "transitions": transitions("Well->Ill", "Well->Dead", "Ill->Dead"),
    "data": {"format": "wide", "events": wide_columns(Ill="ill", Dead="dead")},
}


def observed(to_illness, to_death, after_illness, censoring):
    falls_ill = to_illness <= to_death
    death = np.where(falls_ill, to_illness + after_illness, to_death)
    end = np.minimum(death, censoring)
    ill = falls_ill & (to_illness < censoring)
    times = {"ill_time": np.where(ill, to_illness, end), "dead_time": end}
    return pd.DataFrame({**times, "ill": ill * 1, "dead": (death <= censoring) * 1})


def test_worked_by_hand():
    """Of five, one dies well at 1 and one is censored at 2.5. The deaths after illness at 0.5, 2
    and 2 are at 1.5, 3 and 5, with weights 1/5, 3/10 and 3/10. The net weights of the last two are
    greater by 4/3, for the death at 1 among the four who were still well."""
    frame = pd.DataFrame(
        [[1, 0, 1, 1], [2.5, 0, 2.5, 0], [0.5, 1, 1.5, 1], [2, 1, 3, 1], [2, 1, 5, 1]],
        columns=["ill_time", "ill", "dead_time", "dead"],
    )
    result = curelib.fit(frame, MODEL, method="km_weighted", times=[1, 3])
    close(pick(result, TABLE, kind="crude"), [0.2, 0.2, 0.5, 0.8])
    close(pick(result, TABLE, kind="net"), [0.2, 0.2, 0.6, 1.0])


def test_agrees_with_a_simulated_truth():
    """The two times share a frailty, so their joint distribution is no product."""
    rng, n = np.random.default_rng(1), 40_000
    frailty = rng.gamma(2.0, 0.5, n)
    first, second = rng.exponential(size=(2, n)) / frailty
    other = rng.exponential(2.0, n)
    frame = observed(first, other, second, rng.uniform(0, 8, n))
    table = curelib.fit(frame, MODEL, method="km_weighted", times=[0.5, 1, 2]).tables[TABLE]

    def survival(time):
        return (1 + time / 2) ** -2.0

    net = table.query("kind == 'net'")
    s, t = net.first_time, net.time
    truth = 1 - survival(s) - survival(t) + survival(s + t)
    np.testing.assert_allclose(net.estimate, truth, atol=0.008)
    assert (truth - (1 - survival(s)) * (1 - survival(t))).min() > 0.03
    crude = table.query("kind == 'crude'")
    shares = [
        np.mean((first <= np.minimum(other, s)) & (second <= t))
        for s, t in zip(crude.first_time, crude.time, strict=True)
    ]
    np.testing.assert_allclose(crude.estimate, shares, atol=0.004)


def test_without_another_exit_it_is_the_empirical_distribution_and_can_be_bootstrapped():
    first, second = np.random.default_rng(2).integers(1, 10, (2, 200)) / 10
    frame = observed(first, np.inf, second, np.inf).assign(arm=np.resize([0, 1], 200))
    model = MODEL | {"transitions": transitions("Well->Ill", "Ill->Dead")}
    result = curelib.fit(frame, model, method="km_weighted", group="arm").bootstrap(100, seed=1)
    table = result.tables[TABLE].query("group == '1'")
    assert set(table.kind) == {"crude"}
    pairs = zip(table.first_time, table.time, strict=True)
    shares = np.array([np.mean((first[1::2] <= s) & (second[1::2] <= t)) for s, t in pairs])
    close(table.estimate, shares)
    np.testing.assert_allclose(table.se, np.sqrt(shares * (1 - shares) / 100), atol=0.012)
