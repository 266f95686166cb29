"""The library's public surface."""

import json
import subprocess
import sys

import numpy as np
import pytest

import curelib
from tests import cohorts


@pytest.fixture(scope="module")
def fitted():
    frame, model = cohorts.illness_death(200)
    return frame, model, curelib.fit(frame, model, seed=1)


def test_the_public_names_are_the_promised_ones():
    functions = {"compare", "fit", "load", "simulate"}
    assert set(dir(curelib)) == functions | {"Client", "InputError", "Result", "ServiceError"}
    assert all(getattr(curelib, name).__name__ == name for name in curelib.__all__)


def test_importing_the_package_loads_nothing_heavy():
    program = "import sys, curelib; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_a_saved_result_is_the_same_result(fitted, tmp_path):
    frame, _, result = fitted
    result.save(tmp_path / "result.json")
    loaded = curelib.load(tmp_path / "result.json")
    assert (
        loaded.to_dict() == result.to_dict() == json.loads((tmp_path / "result.json").read_text())
    )
    with pytest.raises(curelib.InputError, match="needs the patients' data"):
        loaded.bootstrap(5)
    assert curelib.load(result.to_dict(), frame).subjects().equals(result.subjects())
    with pytest.raises(curelib.InputError, match="not the data"):
        curelib.load(result.to_dict(), frame.head(150))


def test_a_query_may_be_keywords_arrays_and_a_row_of_the_frame(fitted):
    frame, _, result = fitted
    row = frame.loc[0, ["x1", "x2"]]
    plain = result.predict({"covariates": {"x1": row["x1"], "x2": row["x2"]}, "times": [0, 5, 10]})
    assert result.predict(covariates=row, times=np.arange(0, 11, 5)) == plain
    averaged = result.predict(times=[5], cohort=frame)
    assert averaged.cure_probability == pytest.approx(result.document.cure.fraction.estimate)


def test_fits_are_compared_and_tested(fitted):
    frame, model, result = fitted
    smaller = curelib.fit(frame, model | {"formula": "x1"})
    gain = result.document.log_likelihood - smaller.document.log_likelihood
    assert curelib.compare(smaller, result)["statistic"].iloc[1] == pytest.approx(2 * gain)
    first = result.document.coefficients[1]
    wald = result.wald_test(terms=[first.term], parts=[first.part])
    assert wald["p"].iloc[0] == pytest.approx(first.p)


def test_a_result_shows_itself(fitted, tmp_path):
    result = fitted[2]
    assert repr(result) == result.summary()
    assert "Recurrence" in result._repr_html_()
    assert result.plot().axes
    result.report(tmp_path / "report.html")
    assert "<img" in (tmp_path / "report.html").read_text()


def test_an_exception_in_the_progress_callback_stops_the_fit(fitted):
    def impatient(progress):
        if progress.iteration == 3:
            raise KeyboardInterrupt(progress.log_likelihood)

    with pytest.raises(KeyboardInterrupt) as caught:
        curelib.fit(*fitted[:2], progress=impatient)
    assert caught.value.args[0] == fitted[2].document.trace[3]


def test_a_prediction_is_plotted_though_the_fit_has_no_occupancy_of_its_own():
    result = curelib.fit(*cohorts.competing_risks(60, formula=None), method="fine_gray")
    figure = result.plot(prediction=result.predict(times=[1, 2]))
    assert "Probability of being in the state" in [text.get_text() for text in figure.texts]
