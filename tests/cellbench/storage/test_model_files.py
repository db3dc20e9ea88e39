import json
from pathlib import Path

import numpy as np
import pytest

from cellbench.analysis.learned_models import load_fade, load_soc, load_sof
from cellbench.storage.model_files import preset_path, read_model, write_model
from cellbench.training.plot_data import load_plot_data
from cellbench.training.summary_text import describe_rules
from estimation.errors import InputError
from support.learning import fading_cell, hidden_after, true_sof, true_voltage_v

SAMPLES = Path(__file__).parents[2] / "samples" / "v1"
KINDS = ("sof", "soc", "fade")


def sample(kind):
    return SAMPLES / f"model-{kind}.json"


def test_models_of_version_1_still_give_what_they_learned():
    assert load_sof(sample("sof")).model.predict(0.5, 0.9, 20).value == pytest.approx(true_sof(0.5, 0.9, 20), rel=0.02)
    reading = np.array([[true_voltage_v(0.4, -4)], [-4], [np.nan]])
    assert load_soc(sample("soc")).model.predict_many(*reading) == pytest.approx([0.4], abs=0.01)
    cell = fading_cell("new", 1.75)
    forecast = load_fade(sample("fade")).model.forecast(hidden_after(cell, 4))
    assert forecast.capacity_ah == pytest.approx(cell.capacity_ah, abs=0.015)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_written_back_as_it_was_read_also_after_an_editor_saved_it(kind, tmp_path):
    edited = tmp_path / "edited.json"
    edited.write_text(sample(kind).read_text(encoding="utf-8"), encoding="utf-16", newline="\r\n")
    write_model(tmp_path / "copy.json", read_model(edited))
    assert (tmp_path / "copy.json").read_bytes() == sample(kind).read_bytes()


def test_rules_in_words_carry_their_units_and_tell_the_truth_alone():
    assert describe_rules(load_sof(preset_path("wang-2019-sof")).model)[-1] == (
        "If SOC is high and SOH is high and maximum C-rate is high, then SOF is high."
    )
    for rule in describe_rules(load_soc(sample("soc")).model)[4:]:
        volts, soc = float(rule.split("about ")[1].split(" V")[0]), float(rule.split("SOC is ")[1].split(" %")[0])
        assert soc / 100 == pytest.approx((volts - 3.3) / 0.85, abs=0.05)
    assert all(" % per 1" in rule for rule in describe_rules(load_fade(sample("fade")).model))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a cellbench model"),
        ("[1, 2]", "not a cellbench model"),
        ("[" * 100_000, "not a cellbench model"),
        ('{"format": "cellbench model", "format_version": 2}', "Update cellbench"),
        ('{"format": "cellbench model", "kind": "sof", "mod', "incomplete"),
    ],
    ids=["empty", "other", "deep", "newer", "cut"],
)
def test_what_is_no_model_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "m.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read_model(tmp_path / "m.json")


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_that_lacks_a_part_or_has_a_wrong_one_is_called_damaged(kind, tmp_path):
    table = json.loads(sample(kind).read_text(encoding="utf-8"))
    model, path = table["model"], tmp_path / "m.json"
    changed = [{name: part for name, part in model.items() if name != key} for key in model]
    changed += [model | {key: "text"} for key in model]
    changed += [model | {"system": model["system"] | {key: []}} for key in model["system"]]
    for damaged in changed:
        path.write_text(json.dumps(table | {"model": damaged}), encoding="utf-8")
        with pytest.raises(InputError, match="is damaged"):
            load_plot_data(path)
