"""Requests generated from the service's own OpenAPI document."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.service.backends import backend
from tests.service.site import Site

EXAMPLES = 6  # for each operation that takes input
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.fixture(scope="module")
def populated(tmp_path_factory):
    """A site, a user who may do anything in it, and the ids of real objects."""
    with backend("embedded", tmp_path_factory.mktemp("home")) as settings, Site(**settings) as site:
        ann = site.user("ann", admin=True)
        site.user("bob")
        study = ann.new_study()
        inputs = ann.add_inputs(study)
        fit = site.fitted(ann, study, inputs)
        ids = {"study_id": study, "fit_id": fit, "job_id": fit, "version": "1", "user": "bob"}
        yield site, ann, ids | inputs, ann.upload(study, b"a,b\n1,2\n", "spare")["id"]


@pytest.fixture(scope="module")
def document(populated):
    return schemathesis.openapi.from_wsgi("/openapi.json", populated[0].app)


def test_the_document_is_valid_and_has_the_engines_schemas(document):
    document.validate()
    schemas = document.raw_schema["components"]["schemas"]
    assert "transitions" in schemas["NewModel.ModelSpec"]["properties"]
    assert "sha256" in schemas["ServedResult"]["properties"]


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_no_generated_request_gets_a_500(populated, document, mode, subtests):
    operations = [found.ok() for found in document.get_all_operations()]
    assert len(operations) > 50
    _, ann, ids, spare = populated
    for operation in operations:
        own = ids | {"dataset_id": spare} if operation.label.endswith("/erase") else ids
        has_input = operation.body or operation.query
        if has_input or mode == schemathesis.GenerationMode.POSITIVE:
            with subtests.test(operation.label):
                exercise(ann, own, operation.as_strategy(mode), EXAMPLES if has_input else 1)


def exercise(ann, ids, cases, examples):
    headers = {"Authorization": f"Bearer {ann.token}"}

    @given(cases)
    @settings(
        max_examples=examples, suppress_health_check=list(HealthCheck), phases=[Phase.generate]
    )
    def send(case):
        case.call_and_validate(headers=headers, checks=CHECKS)
        # An invented id stops at 404, so go again with real ones, to reach the operation itself.
        for part in (case.path_parameters, case.body):
            if isinstance(part, dict):
                part.update({key: ids[key] for key in part.keys() & ids.keys()})
        case.call_and_validate(headers=headers, checks=CHECKS)

    send()
    ann.post(f"/studies/{ids['study_id']}/unarchive")
