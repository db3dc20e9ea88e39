import json
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

from cellbench.control import registry
from cellbench.control.request import RunRequest
from cellbench.procedures.steps import Profile, Step, Until
from cellbench.storage.conversion import from_table, to_table


def test_a_record_comes_back_from_json_with_its_paths_and_parts():
    settings = MappingProxyType({"current_a": np.float64(2.5)})
    request = RunRequest("charge", "lfp", "A1", settings=settings, out=Path("a\udcff.h5"))
    table = json.loads(json.dumps(to_table(request)))
    assert from_table(RunRequest, table | {"added_later": 1}) == request


def test_none_can_be_left_out_and_cached_values_always_are():
    profile = Profile((0.0, 1.0), (2.0, 2.0))
    assert profile.mean_a == 2
    table = to_table(Step("profile", Until(time_s=5.0), profile=profile), keep_none=False)
    assert table["until"] == {"time_s": 5.0, "hold_s": 0.0}
    assert list(table["profile"]) == ["time_s", "current_a", "file"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "kind is missing"),
        ({"kind": "rest", "profile": {"time_s": []}}, "profile.current_a is missing"),
        ({"kind": "rest", "until": {"time_s": "long"}}, "until.time_s must be a number"),
        ([], "it must be a table"),
    ],
)
def test_an_error_names_the_key(table, message):
    with pytest.raises(ValueError, match=f"^{message}$"):
        from_table(Step, table)


def test_a_live_run_keeps_the_keys_that_version_1_reads_and_writes():
    orders = {"path": "a.h5", "pid": 7, "born": -(2**62), "outputs": {"COM1": "ACME"}}
    run = registry.from_json(json.dumps(orders))
    assert (run.path, run.creation_id) == (Path("a.h5"), -(2**62))
    assert orders.items() <= json.loads(registry.to_json(run)).items()
