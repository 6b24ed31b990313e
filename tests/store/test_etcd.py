"""Elections, fencing and housekeeping against a real etcd."""

import asyncio
import contextlib
import json
import os
import random
import shutil
import subprocess
import time
import uuid

import pytest

from benchmarks.rig.etcd import Etcd
from benchmarks.rig.proxy import Proxy
from jrcasd.model.errors import InputError
from jrcasd.server.store import (
    EtcdSettings,
    LeadershipLostError,
    StoreError,
    Term,
    etcd_cluster,
    etcd_leadership,
    open_store,
)
from jrcasd.server.store.backup import back_up, restore
from jrcasd.server.store.etcd_cluster import Cluster, EtcdError, delete, put
from jrcasd.server.store.etcd_journal import EtcdJournal
from jrcasd.server.store.etcd_leadership import Leadership
from tests.support import needs
from tests.support.certs import Certs, key
from tests.support.daemon import until
from tests.support.scripted import eventually
from tests.support.stores import opened, read, write


@pytest.fixture
def settings(etcd):
    return etcd.settings(uuid.uuid4().hex, lease_seconds=20)


@pytest.fixture
def cluster(settings):
    with contextlib.closing(Cluster(settings)) as connected:
        yield connected


def journal_range(settings):
    start = f"/{settings.prefix}/journal/".encode()
    return start, start + b"~"


def test_a_standby_waits_until_the_leader_steps_down(tmp_path, settings, monkeypatch):
    claim, claims = Leadership.claim, []
    monkeypatch.setattr(Leadership, "claim", lambda self: claims.append(claim(self)) or claims[-1])

    async def story():
        async with opened(tmp_path / "b", settings) as standby:
            async with opened(tmp_path / "a", settings) as leader:
                first = await leader.acquire()
                waiting = asyncio.create_task(standby.acquire())
                await leader.commit({"k": b"v"})
                await eventually(lambda: claims.count(False) >= 2 or waiting.done())
                assert not waiting.done()
                with pytest.raises(LeadershipLostError):
                    await standby.commit({"k": b"standby"})
            second = await waiting
            assert second.records == {"k": b"v"} and second.epoch > first.epoch

    asyncio.run(story())


@pytest.mark.parametrize("size", [1, 2 << 20])
def test_a_leader_that_has_not_noticed_its_fall_cannot_write(cluster, settings, size):
    old, new = Leadership(cluster, settings), Leadership(cluster, settings)
    journal = EtcdJournal(cluster, settings)
    assert old.claim() and not new.claim()
    journal.load()
    journal.rewrite(old, Term(1, {"k": b"v"}))
    new.claim(by_force=True)
    with pytest.raises(LeadershipLostError, match="another controller leads"):
        journal.commit(old, {"k": random.randbytes(size)}, [])
    assert EtcdJournal(cluster, settings).load().records == {"k": b"v"}
    old.resign()
    new.resign()


def test_a_commit_whose_answer_is_lost_still_succeeds_once(tmp_path, etcd, settings, monkeypatch):
    transact, lost = Cluster.transact, []

    def noting_failures(*arguments, **options):
        try:
            return transact(*arguments, **options)
        except EtcdError as error:
            lost.append(error)
            raise

    monkeypatch.setattr(Cluster, "transact", noting_failures)

    async def story(proxy):
        through = etcd.settings(settings.prefix, endpoints=(proxy.address,), lease_seconds=20)
        async with opened(tmp_path, through) as store:
            await store.acquire()
            proxy.cut_answers()
            committing = asyncio.create_task(store.commit({"a": b"1"}))
            await eventually(lambda: lost or committing.done())
            proxy.heal()
            await committing
            assert lost
            await store.commit({"b": b"2"})

    with Proxy(etcd.endpoints[0]) as proxy:
        asyncio.run(story(proxy))
    assert read(tmp_path, settings).records == {"a": b"1", "b": b"2"}


def test_chunks_left_by_an_unfinished_commit_are_never_read(tmp_path, cluster, settings):
    write(tmp_path, settings, {"a": b"1"})
    *_, last = cluster.scan(*journal_range(settings), 0)
    start, number, _ = last.key.rsplit(b"/", 2)
    cluster.transact(
        {}, [put(b"%s/%020d/%06d" % (start, int(number) + 1, n), b"junk") for n in range(3)]
    )
    assert write(tmp_path, settings, {"b": b"2"}).records == {"a": b"1"}
    assert read(tmp_path, settings).records == {"a": b"1", "b": b"2"}
    assert all(chunk.value != b"junk" for chunk in cluster.scan(*journal_range(settings), 0))


@pytest.mark.parametrize("damage", [lambda key: put(key, b"junk"), lambda key: delete(key, b"")])
def test_a_damaged_journal_is_refused_until_a_restore(tmp_path, cluster, settings, damage):
    write(tmp_path, settings, {"a": b"1"}, {"b": b"2"})
    back_up(settings, tmp_path / "backup")
    cluster.transact({}, [damage(list(cluster.scan(*journal_range(settings), 0))[1].key)])
    before = list(cluster.scan(*journal_range(settings), 0))
    with pytest.raises(StoreError, match="is damaged"):
        read(tmp_path, settings)
    assert list(cluster.scan(*journal_range(settings), 0)) == before
    restore(tmp_path / "backup", settings)
    assert read(tmp_path, settings).records == {"a": b"1", "b": b"2"}


@pytest.mark.slow
def test_etcd_does_not_fill_up_and_says_so_when_the_state_does_not_fit(tmp_path):
    needs.program("etcd")
    quota = 16 << 20
    with Etcd(tmp_path / "etcd", flags=[f"--quota-backend-bytes={quota}"]) as small:
        settings, blob = small.settings(lease_seconds=20), random.Random(1).randbytes(1 << 18)
        write(tmp_path, settings, *({"plan": blob, "n": b"%d" % n} for n in range(120)))
        with pytest.raises(LeadershipLostError, match="database space exceeded"):
            write(tmp_path, settings, {"plan": random.Random(2).randbytes(2 * quota)})
        assert back_up(settings, tmp_path / "backup").records == {"plan": blob, "n": b"119"}


def test_three_members_with_tls_outlive_the_one_in_use(tmp_path):
    needs.program("etcd")

    async def story(three):
        async with opened(tmp_path / "state", three.settings(lease_seconds=20)) as store:
            await store.acquire()
            await store.commit({"a": b"1"})
            three.stop(member=0)
            await store.commit({"b": b"2"})

    certs = Certs(tmp_path / "certs")
    with Etcd(tmp_path / "etcd", members=3, tls=certs.tls(certs.controller)) as three:
        asyncio.run(story(three))
        assert back_up(three.settings(), tmp_path / "backup").records == {"a": b"1", "b": b"2"}
        with pytest.raises(EtcdError):
            back_up(
                EtcdSettings(three.endpoints, ca=tmp_path / "certs/ca.pem"), tmp_path / "backup"
            )


def etcdctl(endpoint, *arguments):
    command = [needs.program("etcdctl"), f"--endpoints={endpoint}", *arguments]
    return subprocess.check_output(command, env=os.environ | {"ETCDCTL_API": "3"}, text=True)


def test_a_full_etcd_is_counted_and_the_error_says_what_brings_it_back(tmp_path):
    needs.program("etcd")
    errors = []

    async def story(small):
        store = open_store(tmp_path / "state", small.settings(lease_seconds=20), errors.append)
        await store.acquire()
        with pytest.raises(LeadershipLostError, match=r"space exceeded.*`etcdctl alarm disarm`"):
            await store.commit({"plan": random.Random(1).randbytes(8 << 20)})
        assert errors == ["store"]
        acquiring = asyncio.create_task(store.acquire())
        await eventually(lambda: len(errors) > 2)  # for as long as it lasts
        small.stop()
        small.flags.clear()
        await asyncio.to_thread(small.start)
        assert "NOSPACE" in etcdctl(small.endpoints[0], "alarm", "disarm")
        await acquiring
        await store.commit({"a": b"1"})
        await store.close()

    with Etcd(tmp_path / "etcd", flags=[f"--quota-backend-bytes={2 << 20}"]) as small:
        asyncio.run(story(small))


def test_a_renewed_client_certificate_is_used_and_half_of_one_is_not(tmp_path, monkeypatch):
    needs.program("etcd")
    monkeypatch.setattr(etcd_cluster, "RELOAD_SECONDS", 0)
    certs, errors = Certs(tmp_path / "certs"), []
    own = Certs(tmp_path / "other").issue("node", "a")  # which etcd does not accept
    renewed = certs.issue("node", "a")
    with Etcd(tmp_path / "etcd", tls=certs.tls(certs.controller)) as server:
        settings = server.settings(cert=own, key=key(own))
        with contextlib.closing(Cluster(settings, errors.append)) as cluster:
            for new, old in (renewed, own), (key(renewed), key(own)):
                with pytest.raises(EtcdError):
                    cluster.get(b"k")
                shutil.copy(new, old)
            assert cluster.get(b"k", seconds=60)[0] is None
            own.write_text("")
            assert cluster.get(b"k", seconds=60)[0] is None
    assert errors == ["tls_reload"] * 2


def test_a_leader_outlasts_an_election_within_etcd_but_not_the_loss_of_etcd(tmp_path, monkeypatch):
    needs.program("etcd")
    monkeypatch.setattr(etcd_leadership, "ELECTION_SECONDS", 600)
    with (
        Etcd(tmp_path, members=3) as three,
        contextlib.closing(Cluster(three.settings())) as cluster,
    ):
        states = json.loads(etcdctl(",".join(three.endpoints), "endpoint", "status", "-w", "json"))
        leads = [s["Status"]["leader"] == s["Status"]["header"]["member_id"] for s in states]
        # On a loaded machine, the member that is left may be slow to answer.
        monkeypatch.setattr(cluster, "is_in_reach", lambda _: Cluster.is_in_reach(cluster, 60))
        leadership = Leadership(cluster, three.settings(lease_seconds=3))
        assert leadership.claim()
        for member in (first := leads.index(True)), (first + 1) % 3:
            three.stop(member)  # an election that cannot end
        time.sleep(4.5)
        assert leadership.end_reason is None
        three.stop()
        assert "could not be renewed" in until(lambda: leadership.end_reason)


@pytest.mark.parametrize("endpoint", ["", "localhost", "unix:///x", "https://127.0.0.1:1"])
def test_a_bad_endpoint_is_refused_by_name(tmp_path, endpoint):
    with pytest.raises(InputError, match="--etcd: "):
        open_store(tmp_path, EtcdSettings((endpoint,)))
