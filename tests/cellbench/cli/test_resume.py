from support.running import command, fault


def test_a_stopped_run_is_resumed_by_its_cells_id(cli, stage):
    stopped = stage.run(at={10: command("stop")}, max_s=30).outcome
    answer = cli("resume", "C1", "--json").json
    assert (stopped.status, answer["status"], answer["file"]) == ("stopped", "completed", str(stopped.path))
    assert "completed" in cli("resume", "c1").err
    assert cli("resume", "c2").status == 2


def test_a_tripped_run_is_resumed_only_with_a_confirmation(cli, stage):
    tripped = stage.run(at={10: fault("hot")}, max_s=30).outcome
    refused = cli("resume", "c1")
    assert (refused.status, "--confirm-trip" in refused.err, "°C" in refused.err) == (2, True, True)
    assert cli("resume", tripped.path, "--confirm-trip", "--json").json["status"] == "completed"
