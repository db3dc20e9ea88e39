import errno
import json
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellbench.storage import run_file
from cellbench.storage.files import write_atomic
from cellbench.storage.journal import BLOCK_ROWS, JournalReader, has_journal, journal_path
from cellbench.storage.run_lock import lock_if_dead
from cellbench.storage.run_writer import RunWriter, new_run_path
from cellbench.storage.runs import RunFollower, open_run, read_log_blocks, read_run_info
from estimation.errors import InputError, JobError
from estimation.log import Sample
from support.recorded import append_rows, finished_run, header, voltage_at

SAMPLES = Path(__file__).parents[2] / "samples" / "v1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    """The two files of a live run of 60 rows, flushed ten at a time, and the journal's size after each flush."""
    path = tmp_path_factory.mktemp("live") / "run.h5"
    with RunWriter.create(path, header()) as writer:
        sizes = [journal_path(path).stat().st_size]
        writer.begin_step(0, "current", "discharge")
        for _ in range(6):
            append_rows(writer, 10)
            writer.flush()
            sizes.append(journal_path(path).stat().st_size)
        return path.read_bytes(), journal_path(path).read_bytes(), sizes


def beside(path):
    return [each.name for each in path.parent.iterdir()]


def lay_out(path, file, journal):
    path.write_bytes(file)
    journal_path(path).write_bytes(journal)
    return path


def test_plain_h5py_reads_a_finished_run(path):
    finished_run(path, operator="night shift", cell_id="Zelle ä <b>")
    assert beside(path) == ["run.h5"]
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["status"]) == (2, "completed")
        assert file.attrs["cell_id"] == "Zelle ä <b>"
        assert file.attrs["started_utc"].endswith("+00:00")
        np.testing.assert_array_equal(file["data/voltage_v"], voltage_at(range(10)))
        units = {name: dataset.attrs["unit"] for name, dataset in file["data"].items()}
        assert list(units.values()) == ["s", "V", "A", "degC", "1", "1"]
        assert file["data/time_s"].compression == "gzip"
        assert file["estimates/soc"][3] == 0.5
        assert file["steps"][0]["ending"] == b"voltage"
        assert json.loads(file["result"][()])["capacity_ah"] == 1.5


def test_estimates_may_come_and_go(path):
    writer = RunWriter.create(path, header())
    for row, estimates in enumerate([None, {"soc": 0.9}, {"power_w": 3.0, "soc": 0.8}, {"power_w": 2.0}, None]):
        writer.append(Sample(4.0, 0.0, time_s=row), estimates)
    writer.flush()
    live = open_run(path)
    writer.finish("completed")
    for run in (live, open_run(path)):
        np.testing.assert_array_equal(run.estimates["soc"], [np.nan, 0.9, 0.8, np.nan, np.nan])
        np.testing.assert_array_equal(run.estimates["power_w"], [np.nan, np.nan, 3, 2, np.nan])
        assert run.log.temperature_c is None


def test_text_that_hdf5_cannot_hold_does_not_cost_the_run(path):
    writer = RunWriter.create(path, header("a\0b\udc80"))
    writer.add_event("warning", "garbled \0\udcff reply")
    assert writer.finish("failed", "\0")
    assert read_run_info(path).events[0].message == "garbled \ufffd? reply"


def test_a_run_never_replaces_a_file(path):
    path.write_text("precious")
    with pytest.raises(InputError, match="exists already"):
        RunWriter.create(path, header())
    assert path.read_text() == "precious"
    assert beside(path) == ["run.h5"]


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        RunWriter.create(tmp_path / "nowhere" / "run.h5", header())


def test_a_new_name_stays_in_the_folder_of_runs(home):
    assert new_run_path("../../x", "sof").parent == home / "runs"


def test_a_live_run_is_read_without_being_disturbed(path):
    with RunWriter.create(path, header()) as writer:
        append_rows(writer, 5)
        writer.set_status("paused")
        writer.flush()
        with lock_if_dead(path) as dead:
            assert has_journal(path) and not dead
        assert (open_run(path).status, len(open_run(path).log)) == ("paused", 5)
        with pytest.raises(InputError, match="exists already"):
            RunWriter.create(path, header())
        append_rows(writer, 5)
    assert (open_run(path).status, open_run(path).rows) == ("interrupted", 10)


def test_samples_are_synced_without_being_asked(path, monkeypatch):
    with RunWriter.create(path, header()) as writer:
        synced_rows = []
        monkeypatch.setattr(os, "fsync", lambda _: synced_rows.append(len(next(read_log_blocks(path), ()))))
        append_rows(writer, 3)
        deadline = time.monotonic() + 60
        while 3 not in synced_rows and time.monotonic() < deadline:
            time.sleep(0.05)
        monkeypatch.undo()
    assert 3 in synced_rows


def test_a_killed_writer_loses_nothing_that_it_had_flushed(path):
    script = (
        "import sys, time, pathlib; from support.recorded import *\n"
        "writer = RunWriter.create(pathlib.Path(sys.argv[1]), header()); append_rows(writer, 500); writer.flush()\n"
        "print(flush=True)\n"
        "while True: append_rows(writer, 100); time.sleep(0.001)"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE, env=environment) as child:
        try:
            child.stdout.readline()
            with lock_if_dead(path) as dead:
                assert has_journal(path) and not dead
        finally:
            child.kill()
    run = open_run(path)
    assert run.status == "interrupted"
    assert run.rows >= 500
    np.testing.assert_array_equal(run.log.voltage_v, voltage_at(range(run.rows)))
    assert beside(path) == ["run.h5"]


@given(st.data())
def test_a_torn_tail_costs_only_its_own_frame(crash, tmp_path, data):
    file, journal, sizes = crash
    cut = data.draw(st.integers(sizes[0], len(journal)))
    junk = data.draw(st.sampled_from([b"", b"\0" * 4096, b"\xc3CBJS\xff\xff\xff\x7f1234"]))
    reader = JournalReader(lay_out(tmp_path / "run.h5", file, journal[:cut] + junk))
    voltages = [value for block in reader.blocks() for value in block["voltage_v"]]
    assert len(voltages) >= 10 * (sum(size <= cut for size in sizes) - 1)
    np.testing.assert_array_equal(voltages, voltage_at(range(len(voltages))))


def test_damage_in_the_middle_is_passed_over_and_recorded(crash, path):
    file, journal, sizes = crash
    damaged = bytearray(journal)
    damaged[sizes[3] - 5] ^= 1
    run = open_run(lay_out(path, file, damaged))
    assert 50 <= run.rows < 60
    assert (run.log.time_s[-1], 29 in run.log.time_s) == (59, False)
    np.testing.assert_array_equal(run.log.voltage_v, voltage_at(run.log.time_s))
    assert f"{60 - run.rows} samples were lost" in run.events[0].message


def test_a_damaged_header_is_taken_from_the_file(crash, path):
    damaged = bytearray(crash[1])
    damaged[crash[2][0] - 20] ^= 1
    run = open_run(lay_out(path, crash[0], damaged))
    assert (run.header.cell_id, run.rows) == ("A1", 60)


@pytest.mark.parametrize("file", [b"", b"\x89HDF\r\n\x1a\n half"])
def test_the_journal_alone_rebuilds_the_run(crash, path, file):
    assert open_run(lay_out(path, file, crash[1])).rows == 60
    with h5py.File(path) as rebuilt:
        assert (len(rebuilt["data/time_s"]), rebuilt.attrs["status"]) == (60, "interrupted")


@pytest.mark.parametrize("rebuilt_first", [False, True])
def test_an_interrupted_run_goes_on_in_its_step(crash, path, rebuilt_first):
    lay_out(path, crash[0], crash[1] + b"\xc3CBJS\x40\0\0\0torn")
    follower = RunFollower(path)
    seen = list(follower.poll().log.time_s) if rebuilt_first else []
    writer = RunWriter.reopen(path)
    assert (writer.rows, writer.time_s, writer.info.steps[-1].ending) == (60, 59, "")
    writer.begin_step(0, "current", "discharge")
    append_rows(writer, 20)
    writer.flush()
    assert [*seen, *follower.poll().log.time_s] == list(range(80))
    assert follower.info.status == "running"
    writer.end_step("time")
    writer.finish("completed")
    run = open_run(path)
    np.testing.assert_array_equal(run.log.voltage_v, voltage_at(range(80)))
    assert (run.estimates["soc"] == 0.5).all()
    assert [(step.start_s, step.end_s) for step in run.steps] == [(0, 79)]
    assert [event.kind for event in run.events] == ["interrupted"]


def test_a_completed_run_cannot_be_reopened(path):
    before = finished_run(path).read_bytes()
    with pytest.raises(InputError, match="is completed"):
        RunWriter.reopen(path)
    assert (path.read_bytes(), beside(path)) == (before, ["run.h5"])


def test_a_leftover_journal_never_replaces_a_fuller_file(path, crash):
    writer = RunWriter.create(path, header())
    append_rows(writer, 5)
    writer.flush()
    early = journal_path(path).read_bytes()
    append_rows(writer, 5)
    writer.finish("completed")
    for leftover in (early, crash[1]):  # its own, copied earlier; then another run's
        journal_path(path).write_bytes(leftover)
        assert (open_run(path).status, open_run(path).rows) == ("completed", 10)


def test_a_file_copied_without_its_journal_says_so(crash, path):
    path.write_bytes(crash[0])
    assert "without its journal" in read_run_info(path).reason


def test_a_file_that_cannot_be_replaced_is_read_from_its_journal_until_it_can(path, monkeypatch):
    """As on Windows while another program holds the file open."""
    writer = RunWriter.create(path, header())
    append_rows(writer, 7)
    with monkeypatch.context() as held_open:
        held_open.setattr(Path, "replace", lambda *_: (_ for _ in ()).throw(OSError(errno.EBUSY, "busy")))
        assert not writer.finish("completed", "", {"headline": "kept"})
        run = open_run(path)
        assert (run.status, len(run.log), run.result) == ("completed", 7, {"headline": "kept"})
    assert open_run(path).rows == 7
    assert beside(path) == ["run.h5"]


def test_a_full_disk_is_reported_and_the_reason_survives(path, monkeypatch):
    writer = RunWriter.create(path, header())
    for _ in range(3):
        append_rows(writer, 10)
        writer.flush()

    class Full:
        close, fileno = writer._file.close, writer._file.fileno

        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer, "_file", Full())
    append_rows(writer, 1)
    with pytest.raises(JobError, match="No space left"):
        writer.flush()
    with pytest.raises(JobError):
        append_rows(writer, 1)
    writer.finish("failed", "The disk is full.")
    run = open_run(path)
    assert (run.status, run.reason) == ("failed", "The disk is full.")
    assert run.rows >= 30


def test_a_failed_run_can_go_on_and_drops_its_old_result(path):
    writer = RunWriter.create(path, header())
    append_rows(writer, 5)
    writer.add_event("fault", "The cable came out.")
    writer.finish("failed", "The cable came out.", {"headline": "half"})
    with RunWriter.reopen(path) as writer:
        assert writer.info.status == "failed"
    run = open_run(path)
    assert (run.status, run.result, run.rows, run.events[0].kind) == ("interrupted", {}, 5, "fault")


def test_a_follower_gets_every_row_once_across_the_end(path):
    writer, follower, times = RunWriter.create(path, header()), RunFollower(path), []
    for rows in (BLOCK_ROWS, BLOCK_ROWS, 100):  # so that no frame holds the end of both blocks
        append_rows(writer, rows)
        writer.flush()
    times += list(follower.poll(max_rows=1000).log.time_s)
    assert follower.behind
    assert len(times) < writer.rows
    assert read_run_info(path, brief=True).rows == writer.rows
    writer.finish("completed")
    while follower.behind:
        times += list(follower.poll(max_rows=5000).log.time_s)
    assert (times, follower.info.status) == (list(range(writer.rows)), "completed")


def test_building_the_file_takes_no_more_memory_for_a_longer_run(tmp_path):
    peaks = []
    for blocks in (4, 16):
        writer = RunWriter.create(tmp_path / f"{blocks}.h5", header())
        for _ in range(4 * blocks):  # frames of one size, which the writer's own timing would not give
            append_rows(writer, BLOCK_ROWS // 4)
            writer.flush()
        tracemalloc.start()
        writer.finish("completed")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.4 * peaks[0]


def test_what_is_not_a_run_is_refused_with_its_cause(path, tmp_path):
    whole = finished_run(tmp_path / "whole.h5")
    with pytest.raises(InputError, match="cannot be read"):
        open_run(path)
    path.write_bytes(whole.read_bytes()[:3000])
    with pytest.raises(InputError, match="incomplete"):
        open_run(path)
    with h5py.File(path, "w") as file:
        file["x"] = [1]
    with pytest.raises(InputError, match="not a cellbench run"):
        open_run(path)
    with h5py.File(whole, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="newer cellbench"):
        open_run(whole)


def test_a_flipped_bit_in_the_samples_is_noticed(path):
    with run_file.opened(finished_run(path, rows=1000)) as file:
        chunk = file["data/voltage_v"].id.get_chunk_info(0)
    data = bytearray(path.read_bytes())
    data[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        open_run(path)


def test_a_run_of_format_1_opens():
    run = open_run(SAMPLES / "run.h5")
    assert (run.header.cell_id, run.header.procedure, run.status) == ("sample", "sof", "completed")
    assert [step.ending for step in run.steps] == ["time"] * 5 + ["voltage"]
    assert (run.result["max_power_w"], run.log.voltage_v[-1]) == pytest.approx((14.0, 3.4))


def test_a_journal_of_format_1_is_recovered(path):
    shutil.copy(SAMPLES / "killed.h5.journal", journal_path(path))
    run = open_run(path)
    assert (run.status, run.header.cell_id, run.steps[0].role) == ("interrupted", "sample", "discharge")
    np.testing.assert_array_equal(run.log.voltage_v, voltage_at(range(12)))


def test_asking_after_runs_imports_nothing_heavy():
    script = "import sys, cellbench.storage.runs, cellbench.storage.run_writer;"
    script += "print({'scipy', 'h5py', 'PySide6'} & set(sys.modules))"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip() == "set()"


def test_a_kill_while_the_file_is_built_leaves_nothing_once_the_run_is_opened(path, crash):
    lay_out(path, *crash[:2])
    dies = (
        "import os, pathlib, sys; from cellbench.storage import run_file, runs;"
        "run_file.write_info = lambda *_: os._exit(9);"
        "runs.open_run(pathlib.Path(sys.argv[1]))"
    )
    assert subprocess.run([sys.executable, "-c", dies, path], cwd=Path(__file__).parents[3]).returncode == 9
    assert any(name.endswith(".part") for name in beside(path))
    assert open_run(path).rows == 60
    assert beside(path) == ["run.h5"]


def test_a_name_that_leaves_no_room_for_the_journal_is_refused(tmp_path):
    with pytest.raises(InputError, match="another name"):
        RunWriter.create(tmp_path / f"{'a' * 249}.h5", header())
    assert not any(tmp_path.iterdir())


def test_no_output_replaces_a_run(path):
    finished_run(path)
    with pytest.raises(InputError, match="measured data"), write_atomic(path) as scratch:
        scratch.write_text("estimates")
    assert open_run(path).rows == 10


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be removed")
@pytest.mark.parametrize(
    "mishap",
    [
        lambda path: journal_path(path).unlink(),
        lambda path: path.parent.rename(path.parent.with_name("moved")),
        lambda path: shutil.rmtree(path.parent, ignore_errors=True),
    ],
    ids=["journal deleted", "folder moved", "folder deleted"],
)
def test_a_live_run_survives_the_removal_of_its_files(tmp_path, mishap):
    path = tmp_path / "runs" / "run.h5"
    path.parent.mkdir()
    with RunWriter.create(path, header()) as writer:
        append_rows(writer, 10)
        writer.flush()
        mishap(path)
        append_rows(writer, 10)
        writer.flush()
        assert read_run_info(path).status == "running"
        append_rows(writer, 10)
        assert writer.finish("completed")
    np.testing.assert_array_equal(open_run(path).log.voltage_v, voltage_at(range(30)))


def test_a_reader_does_not_take_another_reader_for_the_writer(path, crash, monkeypatch):
    lay_out(path, *crash[:2])
    write_info, second = run_file.write_info, []

    def while_rebuilding(file, info):
        second.append(pool.submit(read_run_info, path))
        time.sleep(0.2)
        write_info(file, info)

    monkeypatch.setattr(run_file, "write_info", while_rebuilding)
    with ThreadPoolExecutor(1) as pool:
        assert read_run_info(path).status == "interrupted"
        assert second[0].result(60).status == "interrupted"


def test_an_extra_column_is_kept_as_measured_data_through_a_resume(tmp_path):
    path = tmp_path / "run.h5"
    with RunWriter.create(path, header()) as writer:
        writer.append(Sample(4.0, -1.0, time_s=0.0), {"soc": 0.9})
        writer.append(Sample(3.9, -1.0, time_s=1.0, extra={"load_voltage_v": 3.8}), {"soc": 0.8})
    with RunWriter.reopen(path) as writer:
        writer.append(Sample(3.8, -1.0, time_s=2.0, extra={"load_voltage_v": 3.7}), {"soc": 0.7})
    run = open_run(path)
    np.testing.assert_equal(dict(run.log.extra), {"load_voltage_v": [np.nan, 3.8, 3.7]})
    np.testing.assert_equal(run.estimates, {"soc": [0.9, 0.8, 0.7]})
    with h5py.File(path) as file:
        assert file["data/load_voltage_v"].attrs["unit"] == "V"
