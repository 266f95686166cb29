"""The Python client against the real application."""

import httpx
import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis.bundle import read_bundle
from curelib.client import connection
from tests.cohorts import illness_death
from tests.service.deployment import free_port


@pytest.fixture
def client(site, ann):
    return curelib.Client("http://test", ann.token, http=site.http)


@pytest.fixture
def stored(client):
    frame, model = illness_death(150)
    study = client.create_study("Registry")
    return study, study.upload(frame), study.add_model(model)


def working(site):
    """A progress callback that runs the queue, as a worker would while the client waits."""
    return lambda _: site.work()


def test_a_data_frame_gives_the_numbers_of_the_library(site, stored, tmp_path):
    study, dataset, model = stored
    fit = study.fit(dataset, model, seed=np.int64(3))
    assert fit.status() == "queued"
    local = curelib.fit(*illness_death(150), seed=3)
    pd.testing.assert_frame_equal(fit.wait(progress=working(site)).coefficients, local.coefficients)
    assert list(fit.subjects()["posterior_cure_probability"]) == pytest.approx(
        list(local.subjects()["posterior_cure_probability"])
    )

    resampled = fit.bootstrap(5).wait(progress=working(site))
    assert resampled.document.coefficients == local.bootstrap(5).document.coefficients
    assert fit.result().document.bootstrap.replicates == 5
    assert fit.result(1).document.bootstrap is None
    fit.save_bundle(tmp_path / "bundle.zip", 1)
    assert read_bundle(tmp_path / "bundle.zip").document == fit.result(1).document


def test_levels_a_named_index_and_mixed_cells_survive_the_upload(site, client):
    frame, model = illness_death(150, formula="x1 + site")
    frame["site"] = np.array(["None", "NA b", 7], object)[frame.index % 3]
    frame = frame.set_index("id")
    study = client.create_study("Registry")
    fit = study.fit(study.upload(frame), study.add_model(model))
    remote = fit.wait(progress=working(site)).coefficients
    pd.testing.assert_frame_equal(remote, curelib.fit(frame, model).coefficients)


def test_what_was_stored_is_found_again(site, client, stored):
    study, dataset, model = stored
    site.user("ben")
    study.set_role("ben", "viewer")
    again = client.study(client.studies()[0].id)
    assert again.upload(b"id,time\n1,2\n").version == 2
    assert again.listing("datasets")["sha256"].iloc[0] == dataset.sha256
    assert set(again.listing("members")["role"]) == {"owner", "viewer"}
    queued = again.fit(dataset.id, model.id)
    assert client.fit(queued.id).status() == client.job(queued.id).status() == "queued"


def test_a_list_longer_than_a_page_comes_whole(client):
    names = [f"Study {number}" for number in range(101)]
    for name in names:
        client.create_study(name)
    assert sorted(study.name for study in client.studies()) == sorted(names)


def test_bad_input_is_an_input_error_whether_refused_or_failed(site, stored):
    study, _, model = stored
    frame, spec = illness_death(150)
    with pytest.raises(curelib.InputError, match="formla") as refused:
        study.add_model(spec | {"formla": "x1"})
    assert refused.value.problems[0].field.endswith("formla")
    frame.loc[4, "death"] = 2
    with pytest.raises(curelib.InputError) as failed:
        study.fit(study.upload(frame), model).wait(progress=working(site))
    assert failed.value.problems[0].column == "death"


def test_waiting_ends_on_a_timeout_or_a_cancellation(stored, capsys):
    study, dataset, model = stored
    fit = study.fit(dataset, model)
    with pytest.raises(TimeoutError, match="still queued"):
        fit.wait(timeout=0)
    assert "Queued" in capsys.readouterr().err
    fit.cancel()
    with pytest.raises(curelib.ServiceError) as caught:
        fit.wait()
    assert caught.value.code == "cancelled"


def test_waiting_outlasts_an_outage(site, ann, stored, monkeypatch):
    study, dataset, model = stored
    queued = study.fit(dataset, model)
    site.work()
    faults = []

    def unreliable(request):
        if faults:
            return faults.pop()()
        return site.http.send(request)

    def refuse():
        raise httpx.ConnectError("refused")

    monkeypatch.setattr(connection, "RETRY_SECONDS", 0)
    http = httpx.Client(transport=httpx.MockTransport(unreliable))
    fit = curelib.Client("http://test", ann.token, http=http).fit(queued.id)
    faults += [refuse, lambda: httpx.Response(503)]
    assert fit.wait().document.converged
    assert not faults


def test_refusals_carry_their_code(site, client, monkeypatch):
    with pytest.raises(curelib.ServiceError) as missing:
        client.study("no such study?")
    assert missing.value.code == "not_found"
    with pytest.raises(curelib.ServiceError, match="token"):
        curelib.Client("http://test", "wrong", http=site.http).studies()
    nobody = curelib.Client(
        f"http://127.0.0.1:{free_port()}", "x", http=httpx.Client(trust_env=False)
    )
    with nobody, pytest.raises(curelib.ServiceError, match="Cannot reach"):
        nobody.studies()
    with pytest.raises(curelib.InputError, match="CURELIB_TOKEN"):
        curelib.Client()
