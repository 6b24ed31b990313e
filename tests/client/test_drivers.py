import asyncio
import json
import signal
import sys
from types import SimpleNamespace

import pytest

from jrcas import CommandDriver, FileDriver
from jrcas.v1.mesh_service_pb2 import RadioSlots
from jrcas.v1.scenario_pb2 import Frame
from tests.support.scripted import table


def python(code, *arguments, **options):
    return CommandDriver([sys.executable, "-c", code, *map(str, arguments)], **options)


def test_the_file_is_replaced_whole_with_zeros_spelled_out(tmp_path):
    path = tmp_path / "table.json"
    path.write_text("before")
    with path.open() as early_reader:
        asyncio.run(FileDriver(path)(table(1, slots=[RadioSlots(peer="b")])))
        assert early_reader.read() == "before"
    assert json.loads(path.read_text())["slots"][0]["radio"] == 0
    assert list(tmp_path.iterdir()) == [path]


def test_the_file_driver_writes_and_then_waits_for_a_boundary_of_both_frames(tmp_path, monkeypatch):
    path, waits = tmp_path / "table.json", []

    async def sleep(seconds):
        waits.append((json.loads(path.read_text())["version"], pytest.approx(seconds)))

    monkeypatch.setattr("jrcas._drivers.time", SimpleNamespace(time=lambda: 1000.05))
    monkeypatch.setattr(asyncio, "sleep", sleep)
    driver = FileDriver(path)
    for version, slots in enumerate([250, 100, 100], start=1):
        asyncio.run(driver(table(version, frame=Frame(slots=slots, slot_microseconds=1000))))
    assert waits == [("1", 0.2), ("2", 0.2), ("3", 0.05)]


def test_the_file_driver_replaces_nothing_but_a_file(tmp_path):
    with pytest.raises(OSError, match="not a regular file"):
        asyncio.run(FileDriver(tmp_path)(table(1)))


def test_the_program_gets_the_table_and_its_arguments_as_they_are(tmp_path):
    code = "import sys; open(sys.argv[1], 'w').write(sys.argv[2] + sys.stdin.read())"
    asyncio.run(python(code, tmp_path / "out", "$HOME; *")(table(3)))
    argument, brace, rest = (tmp_path / "out").read_text().partition("{")
    assert (argument, json.loads(brace + rest)["version"]) == ("$HOME; *", "3")


def test_its_failure_carries_the_end_of_what_it_said():
    code = "import sys; print('x' * 10**6, file=sys.stderr); sys.exit('channel 52 is barred')"
    with pytest.raises(OSError, match=r"exited with 1: x{1,300} channel 52 is barred$"):
        asyncio.run(python(code)(table(1)))


def test_a_program_that_hangs_is_ended(monkeypatch):
    start, started = asyncio.create_subprocess_exec, []

    async def start_and_keep(*arguments, **options):
        started.append(await start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(asyncio, "create_subprocess_exec", start_and_keep)
    with pytest.raises(TimeoutError, match=r"did not finish in 0\.2 s"):
        asyncio.run(python("import time; time.sleep(600)", timeout_seconds=0.2)(table(1)))
    assert [each.returncode for each in started] == [-signal.SIGKILL]
