"""What both back ends promise."""

import asyncio
import json
import random
import subprocess
import sys

import pytest

from jrcasd.server.store import LeadershipLostError, StoreError, migration, open_store
from jrcasd.server.store.backup import back_up, restore
from jrcasd.server.store.etcd_cluster import Cluster
from tests.support.stores import opened, read, write


def test_random_commits_read_back_like_a_dictionary(tmp_path, settings):
    rng, expected = random.Random(1), {}
    keys = ["", "a", "a/b", "../x", "\0", "ü'; DROP TABLE records;--", "1", "01"]
    for _ in range(5):
        commits = [
            {key: rng.choice([None, b"", rng.randbytes(30)]) for key in rng.sample(keys, 3)}
            for _ in range(8)
        ]
        assert write(tmp_path, settings, *commits).records == expected
        for changes in commits:
            expected = {k: v for k, v in (expected | changes).items() if v is not None}
    assert read(tmp_path, settings).records == expected


def test_a_commit_may_exceed_etcds_request_size_and_operation_count(tmp_path, settings):
    rng = random.Random(2)
    records = {f"node/{n}": rng.randbytes(200) for n in range(10_000)}
    records["plan"] = rng.randbytes(5 << 20)
    write(tmp_path, settings, records, {"after": b"1"})
    assert read(tmp_path, settings).records == records | {"after": b"1"}


def test_commits_keep_the_order_of_their_calls(tmp_path, settings):
    async def story():
        async with opened(tmp_path, settings) as store:
            await store.acquire()
            await asyncio.gather(*(store.commit({"n": b"%d" % n}) for n in range(30)))

    asyncio.run(story())
    assert read(tmp_path, settings).records == {"n": b"29"}


def test_the_epoch_never_goes_back_even_with_the_clock_behind(tmp_path, settings):
    async def story():
        async with opened(tmp_path, settings) as store:
            return await store.raise_epoch((await store.acquire()).epoch * 2), store

    raised, _ = asyncio.run(story())
    assert read(tmp_path, settings).epoch == raised + (settings is not None)


def test_a_controller_without_state_outranks_the_one_before(tmp_path):
    assert read(tmp_path / "old").epoch < read(tmp_path / "new").epoch


def test_two_stores_cannot_share_a_directory(tmp_path, settings):
    async def story():
        async with opened(tmp_path, settings):
            with pytest.raises(StoreError, match=f"{tmp_path} is in use"):
                open_store(tmp_path, settings)

    asyncio.run(story())


WRITER = """
import asyncio, json, pathlib, random, sys
from jrcasd.server.store import EtcdSettings, open_store

async def main():
    etcd = json.loads(sys.argv[2])
    store = open_store(pathlib.Path(sys.argv[1]), etcd and EtcdSettings(*etcd, lease_seconds=20))
    n = int((await store.acquire()).records.get("first", 0))
    while True:
        n += 1
        bulk = random.Random(n).randbytes(n % 3 * 600_000)
        await store.commit({"first": b"%d" % n, "bulk": bulk, "last": b"%d" % n})
        print(n, flush=True)

asyncio.run(main())
"""


def test_kill_9_keeps_each_acknowledged_commit_whole(tmp_path, settings):
    etcd = json.dumps(settings and [settings.endpoints, settings.prefix])
    rng = random.Random(3)
    for _ in range(5):
        command = [sys.executable, "-c", WRITER, tmp_path / "state", etcd]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            lines = [writer.stdout.readline() for _ in range(rng.randint(1, 6))]
            with pytest.raises(subprocess.TimeoutExpired):
                writer.wait(rng.uniform(0, 0.04))
            writer.kill()
            acknowledged = int([*lines, *writer.stdout][-1])
        records = back_up(settings or tmp_path / "state", tmp_path / "copy").records
        kept = int(records["first"])
        assert kept in (acknowledged, acknowledged + 1)
        assert records["last"] == records["first"]
        assert records["bulk"] == random.Random(kept).randbytes(kept % 3 * 600_000)
        if settings:
            expire_leader(settings)


def expire_leader(settings):
    cluster = Cluster(settings)
    cluster.revoke(cluster.get(f"/{settings.prefix}/leader".encode())[0].lease, 10)
    cluster.close()


def test_older_formats_migrate_once_and_newer_ones_are_refused(tmp_path, settings, monkeypatch):
    write(tmp_path, settings, {"name": b"x"})
    with monkeypatch.context() as later_release:
        steps = [lambda records: {"renamed": records["name"]}]
        later_release.setattr(migration, "STEPS", [*migration.STEPS, *steps])
        assert read(tmp_path, settings).records == {"renamed": b"x"}
        with (
            pytest.raises(StoreError, match=r"has format 3, .* up to 1"),
            monkeypatch.context() as m,
        ):
            m.setattr(migration, "STEPS", [])
            read(tmp_path, settings)
        assert read(tmp_path, settings).records == {"renamed": b"x"}
    if settings is None:
        assert (tmp_path / "state.format-2.db").exists()


def test_restore_while_running_takes_back_all_but_rollout_and_counters(tmp_path, settings):
    state, file = tmp_path / "state", tmp_path / "backup"

    async def story():
        async with opened(state, settings) as store:
            before = await store.acquire()
            await store.commit({"scenario": b"old", "rollout/a": b"old", "counter/n": b"9"})
            await asyncio.to_thread(back_up, settings or state, file)
            new = {"scenario": b"new", "extra": b"", "rollout/b": b"new", "counter/n": b"10"}
            await store.commit(new, ["rollout/a"])
            restoring = asyncio.create_task(asyncio.to_thread(restore, file, settings or state))
            assert "restore" in await store.wait_lost()
            with pytest.raises(LeadershipLostError):
                await store.commit({"late": b""})
            after = await store.acquire()
            await restoring
            return before, after

    before, after = asyncio.run(story())
    assert after.records == {"scenario": b"old", "rollout/b": b"new", "counter/n": b"10"}
    assert after.restored and after.epoch > before.epoch
    assert write(state, settings, {"x": b""}).restored
    assert not read(state, settings).restored


def test_a_backup_moves_state_from_sqlite_to_either_store(tmp_path, settings):
    write(tmp_path / "old", None, {"scenario": b"s", "rollout/a": b"t"})
    back_up(tmp_path / "old", tmp_path / "backup")
    restore(tmp_path / "backup", settings or tmp_path / "new")
    assert read(tmp_path / "new", settings).records == {"scenario": b"s"}
