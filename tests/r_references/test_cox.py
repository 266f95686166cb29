"""Cox models and their test of proportional hazards, against coxph and cox.zph."""

import numpy as np
import pytest

import curelib
from tests.r_references.files import answer, assert_coefficients, cohort, transition
from tests.results import close, pick

pytestmark = pytest.mark.parametrize("ties", ["breslow", "efron"])
TOLERANCE = 1e-7
FORMULA = "age + stage + treated"
DEATHS = [{"transitions": ["Well->Dead", "Ill->Dead"]}]
SHARED = "Well->Dead & Ill->Dead"


def test_counting_process_rows(ties):
    result = curelib.fit(*cohort("illness_death", formula=FORMULA, ties=ties))
    for name, expected in answer("cox")[ties]["forward"].items():
        assert_coefficients(result, [name], expected, TOLERANCE)
        close(transition(result, name).log_likelihood, expected["log_likelihood"], TOLERANCE)
        assert transition(result, name).events == expected["events"]


def test_the_reset_clock_with_the_time_of_entry(ties):
    frame, model = cohort("illness_death", ties=ties)
    *others, last = model["transitions"]
    last = last | {"clock": "reset", "formula": "age + treated + entry_time"}
    result = curelib.fit(frame, model | {"transitions": [*others, last]})
    assert_coefficients(result, ["Ill->Dead"], answer("cox")[ties]["reset"], TOLERANCE)


def test_shared_coefficients(ties):
    data = cohort("illness_death", formula=FORMULA, ties=ties, shared_coefficients=DEATHS)
    assert_coefficients(curelib.fit(*data), [SHARED], answer("cox")[ties]["shared"], TOLERANCE)


def test_proportional_baselines(ties):
    sharing = {"shared_coefficients": DEATHS, "proportional_baselines": DEATHS}
    result = curelib.fit(*cohort("illness_death", formula=FORMULA, ties=ties, **sharing))
    expected = answer("cox")[ties]["proportional"]
    assert_coefficients(result, ["Ill->Dead", SHARED], expected, TOLERANCE)


@pytest.mark.parametrize("transform", ["km", "identity", "rank", "log"])
def test_the_score_test_of_proportional_hazards(ties, transform):
    data = cohort("illness_death", formula=FORMULA, ties=ties)
    result = curelib.fit(*data, checks=["proportional_hazards"], time_transform=transform)
    for name, expected in answer("cox")[ties]["forward"].items():
        table = [
            pick(result, "proportional_hazards_test", heading, part=name)
            for heading in ("statistic", "df", "p")
        ]
        zph = expected["zph"][transform]
        close(np.array(table), [zph["chisq"], zph["df"], zph["p"]], TOLERANCE)
