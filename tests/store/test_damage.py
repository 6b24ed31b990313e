"""A damaged store or a full disk gives a clear error, and nothing is overwritten."""

import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from jrcasd.server.store import StoreError
from jrcasd.server.store.backup import back_up, restore
from tests.support.cli import jrcasd
from tests.support.stores import read, write

RECORDS = {f"report/{n}": b"payload %d " % n * 40 for n in range(100)}
DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "overwritten": lambda data: b"not a database" * 500,
    "page zeroed": lambda data: data[:20480] + bytes(4096) + data[24576:],
    "one byte of a record": lambda data: data.replace(b"payload 57", b"payload 58", 1),
}


def stored_bytes(directory):
    files = (directory / "state.db", directory / "state.db-wal")
    return [file.read_bytes() if file.exists() else b"" for file in files]


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_named_left_alone_and_mended_by_a_restore(tmp_path, damage):
    state, backup = tmp_path / "state", tmp_path / "backup"
    write(state, None, RECORDS)
    back_up(state, backup)
    file = state / "state.db"
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    damaged, sound_backup = stored_bytes(state), backup.read_bytes()
    for use in (lambda: read(state), lambda: back_up(state, backup)):
        with pytest.raises(StoreError, match=r"state\.db is damaged"):
            use()
    assert (stored_bytes(state), backup.read_bytes()) == (damaged, sound_backup)
    restore(backup, state)
    assert read(state).records == RECORDS
    assert stored_bytes(next(state.glob("damaged-*"))) == damaged


def test_a_flipped_bit_never_changes_what_is_read(tmp_path):
    write(tmp_path / "sound", None, {"a": b"1" * 3000, "b": b"2" * 9000})
    sound = read(tmp_path / "sound")
    data = (tmp_path / "sound/state.db").read_bytes()
    used = [at for at, byte in enumerate(data) if byte not in b"\x0012"]
    refused = 0
    for at in random.Random(1).sample(used, 150):
        directory = tmp_path / str(at)
        directory.mkdir()
        (directory / "state.db").write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            assert read(directory) == sound
        except StoreError:
            refused += 1
    assert refused > 20


CRASH = """
import asyncio, os, pathlib, sys
from jrcasd.server.store import open_store

async def main():
    store = open_store(pathlib.Path(sys.argv[1]))
    await store.acquire()
    for n in range(5):
        await store.commit({str(n): b"x"})
    os._exit(0)

asyncio.run(main())
"""


@pytest.mark.parametrize("lost", ["state.db-wal", "state.db"])
def test_half_of_a_crashed_store_is_not_taken_for_the_whole(tmp_path, lost):
    subprocess.run([sys.executable, "-c", CRASH, tmp_path / "state"], check=True)
    shutil.copytree(tmp_path / "state", tmp_path / "whole")
    assert len(read(tmp_path / "whole").records) == 5
    (tmp_path / "state" / lost).unlink()
    with pytest.raises(
        StoreError, match=r"damaged .*(last 5 commits are missing|its log is there)"
    ):
        read(tmp_path / "state")


# Root may write anywhere, so it gives up its rights, once all is imported.
READ_ONLY = """
import os, pathlib, sys
from jrcasd.server.store.backup import back_up

if os.geteuid() == 0:
    os.setuid(65534)
print(len(back_up(*map(pathlib.Path, sys.argv[1:])).records))
"""


@pytest.mark.parametrize("ending", ["stopped", "crashed", "crashed, and copied without its index"])
def test_a_backup_needs_no_right_to_write_the_state_directory(ending):
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o777)
        state = Path(scratch, "state")
        if ending == "stopped":
            write(state, None, dict.fromkeys("abcde", b"x"))
        else:
            subprocess.run([sys.executable, "-c", CRASH, state], check=True)
        if "index" in ending:
            (state / "state.db-shm").unlink()
        for file in *state.iterdir(), state:
            file.chmod(0o555)
        command = [sys.executable, "-c", READ_ONLY, state, Path(scratch, "backup")]
        assert subprocess.check_output(command, text=True) == "5\n"
        (state / "state.db").chmod(0)
        refused = subprocess.run(command, capture_output=True, text=True)
        assert refused.stderr.endswith(f"cannot read {state}/state.db: Permission denied\n")


def test_commands_save_restore_and_refuse_a_file_that_is_no_backup(tmp_path):
    write(tmp_path / "a", None, RECORDS)
    assert (
        "Saved 100" in jrcasd("backup", "--state-dir", tmp_path / "a", "-o", tmp_path / "f").stdout
    )
    jrcasd("restore", tmp_path / "f", "--state-dir", tmp_path / "b")
    (tmp_path / "f").write_text("{}")
    refused = jrcasd("restore", tmp_path / "f", "--state-dir", tmp_path / "b", expect=1)
    assert refused.stderr.startswith(f"error: {tmp_path / 'f'} is damaged")
    assert read(tmp_path / "b").records == RECORDS


def test_a_backup_never_replaces_a_live_store(tmp_path):
    write(tmp_path, None, RECORDS)
    with pytest.raises(StoreError, match="name of a live store"):
        back_up(tmp_path, tmp_path / "state.db")
