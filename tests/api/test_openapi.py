import json
from pathlib import Path

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from slotwise.api.app import build_routes
from slotwise_client import local_server
from tests.api.example_replies import run_examples

DOCUMENT = json.loads((Path(__file__).parents[2] / "openapi.json").read_text())
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture(scope="module")
def server():
    """One of its own, since the fuzzer leaves cells and table builds behind."""
    with local_server() as running:
        yield running


def test_openapi_json_is_current():
    assert json.loads(json.dumps(build_routes().openapi())) == DOCUMENT, "run `make openapi`"


def test_every_field_and_parameter_has_a_description():
    fields = {
        f"{name}.{field}": schema
        for name, model in DOCUMENT["components"]["schemas"].items()
        for field, schema in model.get("properties", {}).items()
    }
    for path, operations in DOCUMENT["paths"].items():
        for operation in operations.values():
            fields |= {f"{path} {each['name']}": each for each in operation.get("parameters", [])}
    assert [name for name, schema in fields.items() if not schema.get("description")] == []


def example_ids(path, method):
    parameters = DOCUMENT["paths"][path][method].get("parameters", [])
    return {p["name"]: p["schema"]["examples"][0] for p in parameters if p["in"] == "path"}


def example_url(path, method):
    return path.format(**example_ids(path, method))


def examples(path, method):
    body = DOCUMENT["paths"][path][method]["requestBody"]["content"]["application/json"]
    return DOCUMENT["components"]["schemas"][body["schema"]["$ref"].split("/")[-1]]["examples"]


def test_the_examples_run_in_the_order_shown_and_each_shows_a_reply_like_the_real_one(http):
    replies = run_examples(http)
    operations = [each for path in DOCUMENT["paths"].values() for each in path.values()]
    assert set(replies) == {each["operationId"] for each in operations}
    assert " ".join(replies).startswith("allocate list_policies put_cell get_cell post_slot get_stats")
    for operation in operations:
        real = replies[operation["operationId"]]
        if real.headers.get("content-type") == "application/json":
            shown = operation["responses"][str(real.status_code)]["content"]["application/json"]
            assert "example" in shown, "run `make example-replies`"
            assert set() < set(shown["example"]) <= set(real.json()), "run `make example-replies`"


def json_only(document):
    """The fuzzer writes JSON. Both codecs lead to the same validation."""
    if isinstance(document, dict):
        return {key: json_only(value) for key, value in document.items() if key != "application/msgpack"}
    return document


schema = schemathesis.openapi.from_dict(json_only(DOCUMENT))
OPERATIONS = [found.ok() for found in schema.get_all_operations()]


@pytest.fixture
def example_cell(http):
    """Made anew, so that the fuzzer gets past the 404 whatever it did to the cell before."""
    url = example_url("/v1/cells/{cell_id}", "put")
    http.delete(url)
    http.put(url, json=examples("/v1/cells/{cell_id}", "put")[0]).raise_for_status()


# `schema.parametrize()` gives all operations one test id under pytest 9.2, and xdist then runs only one.
@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.label)
@pytest.mark.usefixtures("example_cell")
@settings(max_examples=30, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(data=st.data())
def test_no_request_gets_a_5xx_or_an_undocumented_reply(server, operation, data):
    case = data.draw(st.one_of(operation.as_strategy(mode) for mode in schemathesis.GenerationMode))
    if data.draw(st.booleans(), label="with the examples' ids"):
        case.path_parameters = example_ids(operation.path, operation.method)
    case.call_and_validate(base_url=server.url, checks=CHECKS, timeout=120)
