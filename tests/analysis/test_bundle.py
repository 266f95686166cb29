import hashlib
import io
import json
import zipfile

import pytest

import curelib
from curelib.analysis.bundle import read_bundle, rerun, write_bundle
from curelib.base.errors import InputError
from curelib.base.limits import Limits
from curelib.result.difference import check_rerun
from tests import cohorts

FRAME, MODEL = cohorts.illness_death(120)
DATA = FRAME.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def stored():
    result = curelib.fit(DATA, MODEL, starts=1, seed=3).bootstrap(4, seed=9)
    return json.dumps(result.to_dict(), indent=3).encode()


@pytest.fixture(scope="module")
def files(stored):
    return unzipped(write_bundle(DATA, stored, data_name="My File.CSV"))


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


def with_fresh_checksums(files):
    lines = (
        f"{hashlib.sha256(content).hexdigest()}  {name}\n"
        for name, content in files.items()
        if name != "SHA256SUMS"
    )
    return files | {"SHA256SUMS": "".join(lines).encode()}


def test_the_data_and_the_result_go_in_unchanged_with_their_checksums(files, stored):
    assert list(files) == ["data.csv", "model.json", "options.json", "result.json", "SHA256SUMS"]
    assert (files["data.csv"], files["result.json"]) == (DATA, stored)
    assert files == with_fresh_checksums(files)
    assert json.loads(files["options.json"])["seed"] == 3


@pytest.mark.parametrize(
    ("given", "name"),
    [("a.b.tsv.gz", "data.tsv.gz"), ("../../x", "data"), ("", "data"), ("a.c/v", "data")],
)
def test_only_the_ending_of_the_datas_name_is_used(stored, given, name):
    content = write_bundle(DATA, stored, data_name=given)
    assert next(iter(unzipped(content))) == name
    assert read_bundle(content).data == DATA


def test_a_bundle_refits_to_the_same_result_bootstrap_included(files, stored):
    bundle = read_bundle(zipped(files))
    assert bundle.result_sha256 == hashlib.sha256(stored).hexdigest()
    again = rerun(bundle.document, bundle.data)
    assert (again.bootstrap.replicates, again.bootstrap.seed) == (4, 9)
    assert check_rerun(bundle.document, again).largest_difference == 0


@pytest.mark.parametrize("name", ["data.csv", "model.json", "options.json", "result.json"])
def test_an_altered_file_is_named(files, name):
    with pytest.raises(InputError, match=f"{name} does not match its checksum"):
        read_bundle(zipped(files | {name: files[name] + b" "}))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("data.csv", b"\n1,", b"\n1001,"),
        ("model.json", b'"weibull"', b'"cox"'),
        ("options.json", b'"seed": 3', b'"seed": 4'),
    ],
)
def test_an_altered_input_shows_even_with_fresh_checksums(files, name, old, new):
    altered = with_fresh_checksums(files | {name: files[name].replace(old, new)})
    with pytest.raises(InputError, match=f"{name} is not what the result was made from"):
        read_bundle(zipped(altered))


def test_what_is_not_a_bundle_is_refused(files, tmp_path):
    whole = zipped(files)
    not_an_object = with_fresh_checksums(files | {"model.json": b'"model.json"'})
    cases = {
        b"id,time\n": "not a zip",
        whole[: len(whole) // 2]: "not a zip",
        whole[:200] + bytes(50) + whole[250:]: "damaged",
        zipped(files | {"notes.txt": b""}): "holds one data file",
        zipped({"data.csv": DATA}): "holds one data file",
        zipped(files, zipfile.ZIP_BZIP2): "repacked",
        zipped(not_an_object): "not a JSON object",
        tmp_path / "absent.zip": "Check the path",
    }
    for source, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_bundle(source)


def test_data_over_the_limit_are_refused(files):
    with pytest.raises(InputError, match="over the limit of 1,000 bytes"):
        read_bundle(zipped(files), limits=Limits(bytes=1000))
