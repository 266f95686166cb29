"""A life table is versioned, hashed and audited, and goes with its fits wherever they go."""

import hashlib
import io
import zipfile

import pytest
from sqlalchemy.exc import DBAPIError

import curelib
from curelib.analysis.bundle import read_bundle
from tests.population import registry
from tests.population.registry import hmd_file
from tests.service.api import as_csv
from tests.service.marks import on_both
from tests.service.workspace.visitor import Visitor

DATA, TABLE = as_csv(registry.cohort(count=200)), as_csv(registry.life_table())
DIGEST = hashlib.sha256(TABLE).hexdigest()


@on_both
def test_a_fit_with_a_life_table_from_upload_to_rerun(site, ann, study):
    first, table = (ann.upload_life_table(study, TABLE) for _ in range(2))
    assert (first["version"], table["version"], table["sha256"]) == (1, 2, DIGEST)
    assert table["coverage"] == {
        "ages": [0, 99],
        "years": [1990, 2015],
        "levels": {"sex": ["female", "male"]},
        "notes": [],
    }
    assert ann.request("GET", f"/life-tables/{table['id']}/file").content == TABLE

    inputs = ann.add_inputs(study, DATA, registry.MIXTURE) | {"life_table_id": table["id"]}
    fit = site.fitted(ann, study, inputs)
    result = ann.result(fit)
    offline = curelib.fit(DATA, registry.MIXTURE, life_table=TABLE, starts=1)
    assert result["coefficients"] == offline.to_dict()["coefficients"]
    provenance = result["provenance"]
    assert (provenance["life_table_sha256"], provenance["life_table_version"]) == (DIGEST, 2)
    assert ann.get(f"/fits/{fit}")["life_table_id"] == table["id"]
    entries = {entry["action"]: entry["details"] for entry in ann.audit(study)}
    assert entries["life_table.created"]["sha256"] == DIGEST
    assert entries["fit.created"]["life_table_sha256"] == DIGEST

    bundle = ann.request("GET", f"/fits/{fit}/results/1/bundle").content
    assert "life_table.csv" in zipfile.ZipFile(io.BytesIO(bundle)).namelist()
    assert read_bundle(bundle).life_table == TABLE
    jobs = ann.bootstrap(fit, 3), ann.post(f"/fits/{fit}/results/1/reproduce")["id"]
    site.work()
    assert ann.result(jobs[0])["bootstrap"]["failed"] == 0
    assert ann.wait(jobs[1])["reproduction"]["matched"]
    assert ann.get("/audit/verify")["valid"]
    with pytest.raises(DBAPIError, match="append-only"):
        site.sql("UPDATE life_tables SET name = 'other'")


def test_an_altered_life_table_is_found(site, ann, study):
    table = ann.upload_life_table(study, TABLE)
    site.sql("DROP TRIGGER life_tables_no_update")
    site.sql("UPDATE life_tables SET content = replace(content, '1990', '1989')")
    fault = ann.get("/audit/verify")["fault"]
    assert (fault["problem"], fault["object_id"]) == ("altered", table["id"])


def test_erasing_a_dataset_with_the_same_bytes_leaves_the_life_table(ann, study):
    table, mistake = ann.upload_life_table(study, TABLE), ann.upload(study, TABLE)
    ann.post(f"/datasets/{mistake['id']}/erase", {"reason": "It is a life table"})
    assert ann.request("GET", f"/life-tables/{table['id']}/file").content == TABLE


def test_what_cannot_be_used_is_refused_before_it_is_stored_or_queued(ann, study):
    holed = as_csv(registry.life_table().drop(index=70))
    assert "no row for sex 'female'" in str(ann.upload_life_table(study, holed, status=422))
    assert "given together" in str(ann.upload_life_table(study, TABLE, TABLE, status=422))
    ann.expect(422, "POST", f"/studies/{study}/life-tables", data={"name": "n", "file": "text"})
    assert ann.get(f"/studies/{study}/life-tables")["total"] == 0

    inputs, fits = ann.add_inputs(study, DATA, registry.MIXTURE), f"/studies/{study}/fits"
    assert "needs a life table" in str(ann.expect(422, "POST", fits, inputs))
    males = inputs | {"life_table_id": ann.upload_life_table(study, hmd_file("male"))["id"]}
    assert "Spell them alike" in str(ann.expect(422, "POST", fits, males))
    assert "Spell them alike" in str(ann.post(f"/studies/{study}/checks", males))
    elsewhere = ann.upload_life_table(ann.new_study(), TABLE)["id"]
    for path in (fits, f"/studies/{study}/checks"):
        ann.expect(404, "POST", path, inputs | {"life_table_id": elsewhere})


def test_the_workspace_takes_a_pair_of_files_and_offers_them_to_a_fit(site, ann, study):
    visitor, inputs = Visitor(site, ann.token), ann.add_inputs(study, DATA, registry.TWO_STATES)
    assert not visitor.get(f"/studies/{study}/fits/new").all("select", name="life_table_id")
    pair = {
        name: (io.BytesIO(hmd_file(sex)), f"<b>{sex}.txt")
        for name, sex in (("file", "female"), ("second_file", "male"))
    }
    page = visitor.post(f"/studies/{study}/life-tables", pair)
    assert "<b>female v1 Ages 0 to 99; years 1990 to 2015; sex: female, male" in page.text
    [table] = ann.get(f"/studies/{study}/life-tables")["items"]
    assert visitor.get(f"/studies/{study}/fits/new").all("option", value=table["id"], selected=None)

    form = {"life_table_id": table["id"], "method": "pohar_perme", "age_standard": "1, 2, 3, 4, 5"}
    job = visitor.post(f"/studies/{study}/fits/new", inputs | form)
    assert "against the life table <b>female v1" in job.text
    site.work()
    result = ann.result(job.path.split("/")[-1])
    assert result["provenance"]["options"]["age_standard"] == [1, 2, 3, 4, 5]
