"""Life tables are read as they come, and a flawed one gets a precise error."""

import hashlib

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib import InputError
from curelib.data.population.life_table import LifeTable
from curelib.data.population.read import read_life_table
from tests.population import registry
from tests.population.registry import TWO_STATES, hmd_file, life_table, with_data
from tests.results import close, codes, message, pick

LONG = life_table()
TABLE = read_life_table(LONG)
DATA = registry.cohort(count=150)


def net_survival(data=DATA, model=TWO_STATES, table=LONG):
    result = curelib.fit(data, model, life_table=table, method="pohar_perme", times=[2, 6])
    return result, pick(result, "net_survival")


def with_population(model=TWO_STATES, **settings):
    return model | {"population": model["population"] | settings}


def test_the_cumulative_hazard_is_the_exact_integral_inside_and_beyond_the_table():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"age": rng.uniform(0, 110, 300), "year": rng.uniform(1850, 2030, 300)})
    rows.loc[:30] = rows.loc[:30].round()  # on the borders of cells
    rows["sex"], ends = rng.choice(["female", "male"], 300), rng.uniform(0, 14, 300)
    stratum, age = (rows["sex"] == "male").to_numpy(int), rows["age"].to_numpy()
    born = rows["year"].to_numpy() - age
    found = TABLE.cumulative(stratum, born, age + ends) - TABLE.cumulative(stratum, born, age)
    close(found, registry.expected_of(rows, ends), 1e-11)


def test_beyond_any_human_age_the_hazard_stays_as_it_was():
    stratum, born, ages = np.zeros(2, int), np.full(2, 1870.5), np.array([130.0, 140.0])
    assert np.diff(TABLE.cumulative(stratum, born, ages)) == pytest.approx(
        10 * TABLE.at(stratum, ages, born + ages)[1]
    )


@pytest.mark.parametrize(
    "layout",
    [
        LONG.sample(frac=1, random_state=0),
        LONG.assign(qx=-np.expm1(-LONG["hazard"])).drop(columns="hazard"),
        LONG.assign(hazard=np.exp(-LONG["hazard"])).set_axis(
            ["sex", "_year", "_age", "prob"], axis="columns"
        ),
        LONG.rename(columns={"hazard": "Mortality rate", "age": "Age", "year": "YEAR"}),
        LONG.assign(decade=LONG["year"] // 10, deaths=1, remark=np.arange(len(LONG)) % 7),
        LONG.to_csv(sep=";", decimal=",").encode("utf-16"),
        [hmd_file("male"), hmd_file("female")],
    ],
    ids=["shuffled", "qx", "popmort", "names", "further columns", "european", "hmd"],
)
def test_every_layout_gives_the_same_table(layout):
    table = read_life_table(layout)
    assert (table.columns, table.strata) == (("sex",), (("female",), ("male",)))
    assert (table.ages.tolist(), table.last_year) == (list(range(100)), 2015)
    close(table.hazard, TABLE.hazard, 1e-12)


def test_a_stata_file_and_its_hash(tmp_path):
    popmort = LONG.assign(sex=1 + (LONG["sex"] == "female"), prob=np.exp(-LONG["hazard"]))
    popmort = popmort.drop(columns="hazard").rename(columns={"age": "_age", "year": "_year"})
    popmort.to_stata(path := tmp_path / "popmort.dta", write_index=False)
    with pytest.raises(InputError, match=r"'female', 'male'.*life table has '1', '2'.*codes"):
        net_survival(table=path)
    paired = with_population(codes={"sex": {"male": 1, "female": 2}})
    result, found = net_survival(model=paired, table=path)
    close(found, net_survival()[1], 1e-10)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert result.document.provenance.life_table_sha256 == digest


def test_the_databases_death_rates_with_missing_values():
    text = (
        "Nowhere, Death rates (period 1x1), \tLast modified\n\n  Year  Age  Female  Male  Total\n"
        "  1913  108  0.5  0.6  0.55\n  1913  109  0.7  .  0.7\n  1913  110+  .  .  .\n"
        "  1914  108  .  .  .\n  1914  109  .  .  .\n  1914  110+  .  .  .\n"
    )
    table = read_life_table(text.encode())
    assert table.hazard[:2].tolist() == [[[0.5, 0.7, 0.7]], [[0.6, 0.6, 0.6]]]
    assert table.notes[0].startswith("4 cells")
    assert "years 1914 have no values" in table.notes[1]


def test_abridged_ages_and_skipped_years():
    groups = pd.DataFrame({"age": ["<1", "1-4", "5-9", "10+"], "qx": [0.1, 0.2, 0.3, 0.4]})
    table = read_life_table(pd.concat([groups.assign(year=2000), groups.assign(year="2010-2014")]))
    close(table.hazard[0, 0], -np.log([0.9, 0.8, 0.7, 0.6]) / [1, 4, 5, 5])
    assert (table.ages.tolist(), table.years.tolist()) == ([0, 1, 5, 10], [2000, 2010])
    assert (table.last_age, table.last_year) == (14, 2014)
    assert "the whole of its age group" in table.notes[0]
    yearly = read_life_table(pd.DataFrame({"age": [0, 1, 5, 10], "prob": 0.9}))
    close(yearly.hazard[0, 0], [-np.log(0.9)] * 4)
    assert yearly.last_year is None


def test_certain_death_in_the_last_row_takes_the_hazard_before_it():
    table = read_life_table(pd.DataFrame({"age": [98, 99, 100], "qx": [0.3, 0.4, 1.0]}))
    close(table.hazard[0, 0], -np.log([0.7, 0.6, 0.6]))


AT_70 = (LONG["sex"] == "male") & (LONG["year"] == 1996) & (LONG["age"] == 70)


@pytest.mark.parametrize(
    ("table", "error"),
    [
        (LONG[~AT_70], "no row for sex 'male', year 1996, age 70"),
        (LONG[LONG["age"] != 50], "from 49 to 51, which leaves a hole"),
        (LONG[LONG["age"] != 98], "from 97 to 99, which leaves a hole"),
        (LONG[(LONG["age"] % 5 == 0) & (LONG["age"] != 50)], "from 45 to 55"),
        (LONG.assign(hazard=LONG["hazard"].mask(AT_70)), "Row 3271, for sex 'male'.*no value"),
        (pd.concat([LONG, LONG[AT_70]]), "Rows 3271 and 5201 are both for sex 'male'"),
        (LONG.assign(hazard=LONG["hazard"].mask(AT_70, -0.1)), "Row 3271.*not a hazard"),
        (LONG.assign(hazard=LONG["hazard"] * 1000), "per 1,000"),
        (LONG.iloc[:, :3].assign(prob=np.where(AT_70, 1.2, 0.9)), "Row 3271.*'1.2' is not a prob"),
        (LONG.iloc[:, :3].assign(prob=np.where(AT_70, 0, 0.9)), "no one survives at sex 'male'"),
        (LONG.rename(columns={"hazard": "prob"}), "'prob' is for surviving, but"),
        (LONG.rename(columns={"hazard": "value"}), "one of `hazard`"),
        (LONG.assign(age=LONG["age"] + 0.5), "'0.5' is not a whole age"),
        (LONG.assign(year=LONG["year"] - 1900), "'90' is not a whole year"),
        (hmd_file("male", "Life tables (cohort 1x1)"), "cohort table"),
        (hmd_file("male")[:-20], "values, not 10"),
        ([b"age,hazard\n1,0.1\n"] * 2, "Only the Human Mortality Database's"),
        ("absent.csv", "Cannot read absent.csv"),
        ({"age": [1]}, "not a dict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_flawed_table(table, error):
    with pytest.raises(InputError, match=f"^life_table: .*{error}"):
        read_life_table(table)


@pytest.mark.parametrize(
    ("data", "model", "table", "error"),
    [
        (DATA, with_population(by=[]), LONG, "separate rows by 'sex'"),
        (DATA, with_population(by=["sex", "x"]), LONG, "no column 'x'"),
        (DATA, TWO_STATES, hmd_file("male"), "levels 'female', and the life table has 'male'"),
        (DATA, TWO_STATES, None, "needs a life table"),
        (DATA, TWO_STATES | {"population": None}, LONG, "population: a life table is used"),
        (DATA, with_data(TWO_STATES, unit=None), LONG, "data.unit: a life table is in years"),
        (DATA, with_population(year=None), LONG, "population.year: name the column"),
        (DATA, with_population(transitions=["Alive->Gone"]), LONG, "not one of the model's"),
        (DATA, with_population(age="years"), LONG, "population.age: the data have no column"),
        (DATA.assign(age=DATA["age"] * 365), TWO_STATES, LONG, "Row 1.*not an age in years"),
        (DATA.assign(year=DATA["year"] - 1900), TWO_STATES, LONG, "not a calendar year"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_does_not_fit_the_data(data, model, table, error):
    with pytest.raises(InputError, match=error):
        net_survival(data, model, table)


def test_an_age_that_advances_from_stay_to_stay_is_refused():
    data = registry.cohort(registry.ILLNESS_DEATH, registry.ILLNESS_DEATH_TRUTH, 40)
    with pytest.raises(InputError, match="needs its value at time 0"):
        net_survival(data.assign(age=data["age"] + data["entry"]), registry.ILLNESS_DEATH)


def test_ages_and_years_from_dates():
    dated = pd.DataFrame(
        {
            "born": ["02/07/1930", "15/03/1925", "01/01/1940"],
            "diagnosed": ["02/07/2000", "01/01/1995", "31/12/1999"],
            "time": ["02/07/2004", "01/01/1996", "31/12/2009"],
            "cause": [1, 1, 0],
            "sex": ["Male", "Female", "Male"],
        }
    )
    data = {"format": "competing", "causes": {"Dead": 1}, "origin": "diagnosed"}
    model = with_population(TWO_STATES | {"data": data}, age="born", year=None)
    found = net_survival(dated, model)[0].document.population.expected_deaths
    rows = pd.DataFrame(
        {"sex": ["male", "female", "male"], "year": [2000.5, 1995, 1999 + 364 / 365]}
    )
    rows["age"] = np.array([25568, 25494, 21914]) / 365.25
    assert found == pytest.approx(
        registry.expected_of(rows, np.array([1461, 365, 3653]) / 365.25).sum()
    )


def test_carrying_the_last_age_and_year_on_is_counted():
    result = net_survival(table=LONG[(LONG["age"] < 85) & (LONG["year"] < 2010)])[0]
    old, late = (DATA["age"] + DATA["exit"] > 85).sum(), (DATA["year"] + DATA["exit"] > 2010).sum()
    counts = result.document.population.outside_table
    assert (counts["past_last_age"], counts["past_last_year"]) == (old, late)
    assert f"{old} subjects past its last age, 84" in message(result, "life_table_carried")
    assert "life_table_carried" not in codes(net_survival()[0])


def test_daily_rates_and_whole_ages_are_pointed_out():
    assert "life_table_implausible" in codes(net_survival(table=life_table(1 / 365.25))[0])
    assert "whole_ages" in codes(net_survival(DATA.assign(age=DATA["age"] // 1))[0])


def test_of_a_large_table_a_result_keeps_what_it_needs():
    regions = pd.concat([life_table(1 + number / 20).assign(region=number) for number in range(12)])
    data, model = DATA.assign(region=3), with_population(by=["sex", "region"])
    result, found = net_survival(data, model, regions)
    kept = result.document.population.life_table
    assert (kept.strata, kept.years[0]) == ([["female", "3"], ["male", "3"]], 1992)
    close(found, net_survival(table=life_table(1.15))[1], 1e-12)
    again = net_survival(data, model, LifeTable.from_stored(kept))[0]
    assert again.document == result.document
