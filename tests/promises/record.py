"""Records what a release stores and offers, from simulated data, into a folder named for it.

Run it on the release's code, with PostgreSQL and Redis as `make test-servers` needs them:

    git worktree add ../release c5a6138
    PYTHONPATH=../release python tests/promises/record.py c5a6138

The imports below, `tests` included, then come from that checkout. Never record a release again to
make a test pass: the recording stands for what its users already hold.
"""

import json
import lzma
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
from surface import surface

import curelib
from service.accounts.operations import issue_user_token, open_session
from service.accounts.schemas import NewToken
from service.caller import OPERATOR, Caller
from tests import cohorts
from tests.service.api import Api, as_csv
from tests.service.backends import backend
from tests.service.site import Site

PATIENT = {"x1": 0.5, "x2": -1}
ILLNESS_DEATH_QUERIES = [
    {"covariates": PATIENT, "times": [5, 10, 20], "contrast": {"x1": 0}},
    {"covariates": PATIENT, "landmark": 8, "times": [12, 20], "transition_probabilities": True},
    {
        "covariates": PATIENT,
        "history": [{"state": "Remission", "time": 0}, {"state": "Recurrence", "time": 9}],
        "times": [10, 12],
    },
]
COMPETING_QUERIES = [{"covariates": {"x": 0.5, "arm": "treated"}, "times": [1, 3, 6]}]


def illness_death(**changes):
    frame, model = cohorts.illness_death(120, **changes)
    return frame.drop(columns="true_cured").round(4), model


def delayed_entry():
    """Every second subject comes under observation late, and only if still in remission."""
    frame, model = illness_death()
    frame["entry"] = np.resize([0, 2, 0, 5], len(frame))
    frame = frame[frame["rec_time"] > frame["entry"]]
    rows = []
    for each in frame.itertuples():
        end = "Death" if each.death else "cens"
        first = "Recurrence" if each.rec else end
        rows.append((each.id, "Remission", first, each.entry, each.rec_time, each.x1, each.x2))
        if each.rec:
            rows.append((each.id, "Recurrence", end, each.rec_time, each.death_time, *rows[-1][5:]))
    stays = pd.DataFrame(rows, columns=["id", "from", "to", "entry", "exit", "x1", "x2"])
    return stays, model | {"data": {"format": "stays"}}


def missing_covariates():
    frame, model = illness_death()
    frame.loc[:11, "x2"] = np.nan
    model["data"]["missing_covariates"] = "impute"
    return frame, model


def missing_times():
    frame, model = cohorts.competing_risks(80)
    frame["last_seen"] = frame["time"] + 3
    frame.loc[frame.index[frame["cause"] == 1][:6], "time"] = np.nan
    model["data"]["missing_time_before"] = "last_seen"
    return frame, model


def panel():
    moves = ("Well->Ill", "Ill->Well", "Ill->Dead")
    model = {
        "states": ["Well", "Ill", "Dead"],
        "transitions": cohorts.transitions(*moves),
        "data": {"format": "panel", "id": "id"},
        "baseline": "exponential",
    }
    rates = {name: {"log_rate": -1.5} for name in moves}
    return curelib.simulate(model, rates, 100, visits=[1, 2, 3, 4, 5], censoring=5), model


def results():
    """Each kind of result, with the queries to predict from it."""
    weibull = curelib.fit(*illness_death(), starts=1, checks=["prevalence"], times=[5, 20])
    cox = curelib.fit(*illness_death(baseline="cox", effect="proportional"), starts=2)
    plain, competing = illness_death(cure=None, baseline="cox"), cohorts.competing_risks(80)
    mixed = illness_death(cure=None, baseline="cox", ties="efron")
    mixed[1]["transitions"][0]["baseline"] = "rp2"
    mixed[1]["transitions"][1]["baseline"] = "lognormal"
    with_covariates = {
        "cure_weibull": weibull,
        "cure_cox": cox,
        "cure_delayed_entry": curelib.fit(*delayed_entry(), starts=1),
        "bootstrapped": weibull.bootstrap(20),
        "monte_carlo_em": curelib.fit(*missing_covariates(), starts=1, imputations=3),
        "no_cure": curelib.fit(*mixed, checks=["proportional_hazards"]),
    }
    for name, result in with_covariates.items():
        yield name, result, ILLNESS_DEATH_QUERIES
    yield "missing_times", curelib.fit(*missing_times()), COMPETING_QUERIES
    yield "fine_gray", curelib.fit(*competing, method="fine_gray", times=[2, 5]), COMPETING_QUERIES
    curves = curelib.fit(*competing, method="aalen_johansen", group="arm", times=[2, 5])
    yield "aalen_johansen", curves, [{"covariates": {"arm": "treated"}, "times": [1, 3]}]
    for method in ("landmark_aalen_johansen", "km_weighted"):
        # The release predicts from neither: their tables are the answer.
        yield method, curelib.fit(*plain, method=method, landmark=8, times=[10, 20]), []
    yield "panel", curelib.fit(*panel()), [{"times": [1, 4], "transition_probabilities": True}]


def lasting_token(site, user):
    """A token that outlives the usual limit of ten years, so that the tests do not expire."""
    request = NewToken.model_construct(name="lasting", expires_in_days=36500.0)
    operator = Caller(site.service, OPERATOR, admin=True)
    return Api(site.http, issue_user_token(operator, user, request).token)


def add_people(site):
    """A study with every kind of member, and each person's client."""
    people = {}
    for name in ("admin", "owner", "analyst", "viewer", "removed", "demoted"):
        site.user(name, admin=name == "admin")
        people[name] = lasting_token(site, name)
    owner = people["owner"]
    study = owner.new_study(analyst="analyst", viewer="viewer", removed="viewer", demoted="owner")
    owner.put(f"/studies/{study}/members/demoted", {"role": "viewer"})
    owner.request("DELETE", f"/studies/{study}/members/removed").raise_for_status()
    # A browser session is a token that was issued by another, and ends with it.
    open_session(Caller(site.service, "owner", token_id=owner.get("/tokens")["items"][-1]["id"]))
    people["revoked"] = lasting_token(site, "owner")
    owner.post(f"/tokens/{owner.get('/tokens')['items'][-1]['id']}/revoke")
    return people, study


def add_fits(site, analyst, study):
    """The fits that succeeded, by name. The study also gets a failed and a cancelled one."""
    cases = {
        "cure": illness_death(),
        "cure_delayed_entry": delayed_entry(),
        "no_cure": illness_death(cure=None, baseline="cox", ties="efron"),
    }
    inputs = {
        name: analyst.add_inputs(study, as_csv(frame), model)
        for name, (frame, model) in cases.items()
    }
    fits = {name: site.fitted(analyst, study, own) for name, own in inputs.items()}
    analyst.bootstrap(fits["cure"], 6)
    site.work()
    analyst.post(f"/fits/{analyst.submit(study, inputs['cure'])}/cancel")
    # A spline with six knots passes the check on submission, but needs more distinct event times.
    frame, model = illness_death(cure=None, baseline="rp5", formula=None)
    frame["rec_time"] = frame["rec_time"].where(frame["rec"] == 0, 0.01)
    failed = analyst.submit(study, analyst.add_inputs(study, as_csv(frame), model))
    site.work()
    assert analyst.get(f"/fits/{failed}")["status"] == "failed"
    return fits


def answers(owner, study):
    """What the service says of everything in the study, by path."""
    paths = ["/me", "/tokens", "/studies", f"/studies/{study}", f"/studies/{study}/members"]
    for kind, views in {"datasets": ["/profile"], "models": [], "fits": ["/jobs"]}.items():
        paths.append(f"/studies/{study}/{kind}")
        for item in owner.get(paths[-1])["items"]:
            paths += [f"/{kind}/{item['id']}{view}" for view in ["", *views]]
    for fit in owner.get(f"/studies/{study}/fits")["items"]:
        if fit["status"] == "succeeded":
            listing = f"/fits/{fit['id']}/results"
            paths += [listing, *(f"{listing}/{v['version']}" for v in owner.get(listing)["items"])]
    return {path: owner.get(path) for path in paths}


def record_bundles(folder, analyst, fits):
    versions = {name: (fit, 1) for name, fit in fits.items()} | {"bootstrapped": (fits["cure"], 2)}
    for name, (fit, version) in versions.items():
        bundle = analyst.get(f"/fits/{fit}/results/{version}/bundle").content
        (folder / "bundles" / f"{name}.zip").write_bytes(bundle)


def sqlite_file(site):
    path = Path(site.service.settings.database.database)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("VACUUM INTO ?", [str(path.with_name("copy"))])
    return path.with_name("copy").read_bytes()


def postgresql_dump(site):
    """Plain SQL, without the comments, psql commands and settings of one version of the server."""
    command = ["pg_dump", "--no-owner", "--no-privileges", "--inserts"]
    dump = subprocess.check_output([*command, site.settings["database_url"]])
    lines = dump.splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith((b"--", b"\\", b"SET ")))


def record_database(folder, kind):
    with (
        tempfile.TemporaryDirectory() as home,
        backend(kind, Path(home)) as settings,
        Site(**settings) as site,
    ):
        people, study = add_people(site)
        fits = add_fits(site, people["analyst"], study)
        if kind == "embedded":
            record_bundles(folder, people["analyst"], fits)
            write_surface(folder / "surface.json", surface(site.http.get("/openapi.json").json()))
        facts = {
            "study": study,
            "fits": fits,
            "tokens": {name: person.token for name, person in people.items()},
            "answers": answers(people["owner"], study),
            "audit": people["admin"].audit(),
            "head": people["admin"].get("/audit/head")["head"],
        }
        write(folder / f"{kind}.json.xz", json.dumps(facts).encode())
        if kind == "embedded":
            write(folder / "embedded.db.xz", sqlite_file(site))
        else:
            write(folder / "servers.sql.xz", postgresql_dump(site))


def write(path, content):
    path.write_bytes(lzma.compress(content))


def write_surface(path, places):
    lines = [f"{json.dumps(place)}: {json.dumps(fields)}" for place, fields in places.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(commit):
    checkout = Path(curelib.__file__).parents[1]
    head = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    if not head.startswith(commit):
        sys.exit(f"PYTHONPATH must name a checkout of {commit}, but {checkout} is at {head}")
    folder = Path(__file__).parent / commit
    for name in ("results", "bundles"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for kind in ("embedded", "servers"):
        record_database(folder, kind)
    for name, result, queries in results():
        predictions = [[query, result.predict(query).to_dict()] for query in queries]
        content = {"result": result.to_dict(), "predictions": predictions}
        write(folder / "results" / f"{name}.json.xz", json.dumps(content).encode())


if __name__ == "__main__":
    record(sys.argv[1])
