"""One user's view of the HTTP API, whether it runs in this process or in another."""

import time

from tests.cohorts import illness_death, transplant

DEADLINE = 180  # seconds; generous, because it only ever matters when something is broken
ENDED = ("succeeded", "failed", "cancelled")
LIFE_TABLE = b"age,hazard\n60,0.01\n61,0.02\n"
QUERY = {"covariates": {"x1": 0.5, "x2": -1}, "times": [5, 10]}


def wait_for(condition, what, interval=0.05):
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + DEADLINE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(interval)
    return value


def as_csv(frame):
    return frame.to_csv(index=False).encode()


def small_registry(**changes):
    """CSV bytes and a model that fit in a few milliseconds."""
    frame, model = illness_death(150, **changes)
    return as_csv(frame), model


def findings(result):
    """A result without its who, when and where."""
    return {key: result[key] for key in result.keys() - {"version", "sha256", "provenance"}}


class Api:
    """`get`, `post` and `put` require success and give the JSON; `request` gives any response."""

    def __init__(self, http, token):
        self.http, self.token = http, token

    def request(self, method, path, *, headers=None, **arguments):
        bearer = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        return self.http.request(
            method, f"/api/v1{path}", headers={**bearer, **(headers or {})}, **arguments
        )

    def expect(self, status, method, path, json=None, **arguments):
        response = self.request(method, path, json=json, **arguments)
        assert response.status_code == status, response.text
        if status >= 400:
            assert response.headers["Content-Type"] == "application/problem+json"
        return response.json() if "json" in response.headers.get("Content-Type", "") else response

    def get(self, path, **query):
        return self.expect(200, "GET", path, params=query)

    def post(self, path, json=None, **arguments):
        response = self.request("POST", path, json=json, **arguments)
        assert response.is_success, response.text
        return response.json()

    def put(self, path, json):
        return self.expect(200, "PUT", path, json)

    def new_study(self, name="Registry", **roles):
        study = self.post("/studies", {"name": name})["id"]
        for user, role in roles.items():
            self.put(f"/studies/{study}/members/{user}", {"role": role})
        return study

    def upload(self, study, content, name="cohort", status=201, **fields):
        return self.expect(
            status,
            "POST",
            f"/studies/{study}/datasets",
            data={"name": name, **fields},
            files={"file": ("cohort.csv", content)},
        )

    def upload_life_table(self, study, *contents, status=201):
        files = [("file", ("table.csv", content)) for content in contents or [LIFE_TABLE]]
        path = f"/studies/{study}/life-tables"
        return self.expect(status, "POST", path, data={"name": "table"}, files=files)

    def add_inputs(self, study, content=None, model=None):
        """The body of a fit request; by default for the small registry."""
        if content is None:
            content, model = small_registry()
        return {
            "dataset_id": self.upload(study, content)["id"],
            "model_id": self.post(f"/studies/{study}/models", {"name": "m", "spec": model})["id"],
        }

    def submit(self, study, inputs=None, **options):
        body = {**(inputs or self.add_inputs(study)), "options": {"starts": 1, **options}}
        return self.expect(202, "POST", f"/studies/{study}/fits", body)["id"]

    def submit_long(self, study):
        """A fit that would take many minutes."""
        frame, model = transplant(3000)
        inputs = self.add_inputs(study, as_csv(frame), model)
        return self.submit(study, inputs, starts=200, accelerate=False)

    def bootstrap(self, fit, replicates, seed=7):
        body = {"replicates": replicates, "seed": seed}
        return self.expect(202, "POST", f"/fits/{fit}/bootstrap", body)["id"]

    def validate(self, fit, **body):
        return self.expect(202, "POST", f"/fits/{fit}/results/latest/validations", body)["id"]

    def wait(self, job, until=lambda job: job["status"] in ENDED):
        """The job (a fit is one too), once `until` holds of it."""

        def reached():
            state = self.get(f"/jobs/{job}")
            assert until(state) or state["status"] not in ENDED, state
            return until(state) and state

        return wait_for(reached, f"job {job}")

    def result(self, job):
        """Wait for a job to succeed, and give the result it made."""
        state = self.wait(job)
        assert state["status"] == "succeeded", state
        return self.get(f"/fits/{state['fit_id']}/results/{state['result_version']}")

    def audit(self, study=None):
        path = f"/studies/{study}/audit" if study else "/audit"
        return self.get(path, limit=1000)["items"]
