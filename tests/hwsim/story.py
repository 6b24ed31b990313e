"""Both agents on Linux's own Wi-Fi stack, with a real daemon under TLS. `make test-wifi` runs it.

    far ~ 5 GHz ~ relay ~ 5 GHz ~ gate ~ 2.4 GHz ~ leaf, cabin

`gate` and `leaf` run jrcas-agent, and the others the shell agent, with only BusyBox's programs.
`leaf` and `cabin` reach the controller over the radio that it retunes; `far` and `relay` by cable.
`gate` has a radio on each of the channels 1, 6 and 11, and nobody is in range of the last.
"""

import os
import re
import shutil
import sys
import time

import pytest

from jrcas import Operator
from jrcas.v1.status_pb2 import NODE_STATE_IN_SYNC
from tests.hwsim.machine import CONTROLLER, Machine, carried
from tests.support import iw, scenarios
from tests.support.certs import Certs, key
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

JOIN = "story", "mesh_fwding=0"  # so that only the agents' routes lead past a neighbour
# Each radio's first channel, and its groups: it hears those with which it shares one.
RADIOS = {
    "gate": [(36, 0b001), (1, 0b100), (6, 0b100), (11, 0b1000)],
    "relay": [(36, 0b011)],
    "far": [(36, 0b010)],
    "leaf": [(1, 0b100)],
    "cabin": [(1, 0b100)],
}
NUMBERS = {name: number for number, name in enumerate(RADIOS, 1)}
LEAVES = "leaf", "cabin"
CONTENTION = {"access": "ACCESS_CONTENTION"}
# Under this the controller does not lead nodes back, so the agents are on their own.
SLOTS = {"staticChannels": True}
# Stands for netifd, which would restart the radio with what UCI holds.
WIFI = f"""#!/box/sh
iw dev mesh0 mesh leave
mhz=$((5000 + 5 * $(uci get wireless.radio0.channel)))
iw dev mesh0 mesh join {JOIN[0]} freq $mhz HT20 {JOIN[1]}
"""


def address(name):
    return f"10.0.2.{20 + NUMBERS[name]}"


def lan(name):
    return f"10.1.{NUMBERS[name]}.1"


def mac(name, radio):
    return f"02:00:00:00:0{NUMBERS[name]}:0{radio}"


def scenario(*channels, policy=CONTENTION):
    nodes = [{"id": n, "addresses": [address(n)], "prefixes": [f"{lan(n)}/32"]} for n in RADIOS]
    own = [{}, *({"allowedChannels": [channel]} for channel, _ in RADIOS["gate"][1:])]
    nodes[0] |= {"gateway": True, "radioSpecs": own}
    pairs = [("far", leaf)[::way] for leaf in LEAVES for way in (1, -1)]
    return scenarios.scenario(
        {
            "channels": [{"id": each} for each in channels],
            "nodes": nodes,
            "demands": [
                {"id": a + b, "source": a, "target": b, "rateMbps": 0.05} for a, b in pairs
            ],
            "policy": policy,
        }
    )


class Mesh:
    def __init__(self, machine, operator):
        self.machine, self.operator, self._began = machine, operator, time.monotonic()
        machine.run("iw reg set DE; until iw reg get | grep -q DE; do sleep 0.2; done")
        machine.run('on() { eval "local pid=\\$pid_$1"; shift; nsenter -t "$pid" -n "$@"; }')
        phys = iter(range(99))
        for name, radios in RADIOS.items():
            machine.run(f"unshare -n sleep 9999 & pid_{name}=$!")
            machine.run("until grep -q sleep /proc/$!/comm; do :; done")
            self.on(name, f"ip link set lo up && ip addr add {lan(name)}/32 dev lo")
            self.on(name, "sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.disable_ipv6=1")
            for radio, (channel, groups) in enumerate(radios):
                self._add_radio(name, radio, next(phys), channel, groups)
        self.spare = next(phys)
        self._connect_to_the_controller()
        self.until("the radios have peered", lambda: self.peerings() == 10)

    def peerings(self):
        dump = "for n in 0 1; do iw dev mesh$n station dump; done; true"
        return sum(self.on(name, dump).count("ESTAB") for name in RADIOS)

    def _add_radio(self, name, radio, phy, channel, groups):
        self.machine.run(
            f"echo {groups} >/sys/kernel/debug/ieee80211/phy{phy}/hwsim/group && "
            f"iw dev wlan{phy} del && iw phy phy{phy} set netns $pid_{name}"
        )
        self.on(
            name,
            f"iw phy#{phy} interface add mesh{radio} type mp addr {mac(name, radio)} && "
            f"ip addr add {address(name)}/32 dev mesh{radio} && ip link set mesh{radio} up && "
            f"iw dev mesh{radio} mesh join {JOIN[0]} freq {iw.mhz_of(channel)} HT20 {JOIN[1]}",
        )

    def _connect_to_the_controller(self):
        self.machine.run("ip link set eth0 netns $pid_gate")
        self.on("gate", f"ip addr add {address('gate')}/24 dev eth0 && ip link set eth0 up")
        self.on("gate", "sysctl -qw net.ipv4.conf.eth0.proxy_arp=1")
        for name in "relay", "far":
            ends = f"{name} netns $pid_gate type veth peer cable netns $pid_{name}"
            self.machine.run(f"/tools/iproute2/ip link add {ends}")
            # An address of its own, so that the cable carries nothing else.
            own = f"10.0.2.{30 + NUMBERS[name]}"
            self.on("gate", f"ip link set {name} up && ip route add {own} dev {name}")
            self.on(name, f"ip addr add {own}/32 dev cable && ip link set cable up")
            self.on(name, f"ip route add {CONTROLLER} via {address('gate')} dev cable onlink")
        for name in LEAVES:
            self.on(name, f"ip route add {CONTROLLER} via {address('gate')} dev mesh0 onlink")
            self.answer_over(name, "mesh1")

    def answer_over(self, leaf, interface):
        """What a routing protocol would do for the controller's packets."""
        self.on("gate", f"ip route replace {address(leaf)} dev {interface}")

    def on(self, name, line):
        return self.machine.run(f"on {name} sh -c '{line}'")

    def start_agent(self, name, grpc_port, https_port):
        flags = (
            f"--node {name} --tls-ca /certs/ca --tls-cert /certs/{name} --tls-key /certs/{name}.key"
        )
        flags += "".join(f" --iw mesh{radio}" for radio in range(len(RADIOS[name])))
        flags += "".join(f" --peer {mac(x, n)}={x}" for x in RADIOS for n in range(len(RADIOS[x])))
        flags += " --routes mesh0 --go-back 20"
        flags += " --uci mesh0=radio0" if name == "relay" else f" --mesh-join '{' '.join(JOIN)}'"
        if name in ("gate", "leaf"):
            cache = f"PYTHONPYCACHEPREFIX={sys.pycache_prefix or ''} PYTHONPATH={ROOT}/clients"
            program = f"env {cache} {sys.executable} -m jrcas --controller {CONTROLLER}:{grpc_port}"
            program += " --poll 8 --probe-interval 0"
        else:
            program = f"sh {ROOT}/clients/openwrt/jrcas-agent.sh --run-dir /tmp/{name} --poll 10"
            program += f" --controller https://{CONTROLLER}:{https_port}"
        self.machine.run(f"on {name} {program} {flags} >/tmp/{name}.log 2>&1 &")

    def until(self, what, condition):
        deadline = time.monotonic() + 600
        while not condition():
            assert time.monotonic() < deadline, f"never: {what}"
            time.sleep(1)
        print(f"{time.monotonic() - self._began:4.0f} s  {what}", flush=True)

    def channel(self, name):
        found = re.search(r"channel (\d+)", self.on(name, "iw dev mesh0 info"))
        return found and int(found[1])

    def nodes(self):
        return {node.id: node for node in self.operator.status().nodes}

    def is_in_sync(self):
        nodes, status = self.nodes().values(), self.operator.status(counts_only=True)
        is_served = status.counts.links and not status.counts.unserved_demands
        return (
            is_served
            and status.rollout.settled
            and all(x.state == NODE_STATE_IN_SYNC for x in nodes)
        )

    def pings(self):
        lines = (f"on far ping -c 1 -W 2 -I {lan('far')} {lan(leaf)}" for leaf in LEAVES)
        return not any(self.machine.attempt(line)[0] for line in lines)


def story(mesh):
    def barred():
        return [mesh.nodes()[name].radios[0].barred_channels for name in ("gate", "far")]

    mesh.until("all have reported, and run their tables", mesh.is_in_sync)
    mesh.until("pings cross three hops", mesh.pings)
    radios = {name: node.radios[0] for name, node in mesh.nodes().items()}
    assert set(radios["far"].signals_dbm) == {"relay"} == set(radios["gate"].signals_dbm)
    assert (radios["far"].channel, radios["leaf"].channel) == (36, 1)

    mesh.operator.apply(scenario(6, 44))
    waiting = set(LEAVES)

    def have_moved():
        for leaf in [each for each in waiting if mesh.channel(each) == 6]:
            mesh.answer_over(leaf, "mesh2")
            waiting.remove(leaf)
        return not waiting and all(mesh.channel(each) == 44 for each in ("gate", "relay", "far"))

    mesh.until("all are on new channels", have_moved)
    mesh.until("all run their tables", mesh.is_in_sync)
    mesh.until("pings pass", mesh.pings)

    mesh.operator.apply(scenario(11, 44, policy=SLOTS))
    stranded = set()

    def have_been_stranded():
        stranded.update(each for each in set(LEAVES) - stranded if mesh.channel(each) == 11)
        return len(stranded) == len(LEAVES)

    mesh.until("leaf and cabin are stranded", have_been_stranded)
    for leaf in LEAVES:  # with the old entry, a node that returns peers and passes no packets
        mesh.machine.attempt(f"on gate iw dev mesh2 station del {mac(leaf, 0)}")
    # A sixth node hears radar, and the kernel tells every radio of the country.
    radar = f"/sys/kernel/debug/ieee80211/phy{mesh.spare}/hwsim/dfs_simulate_radar"
    spare = f"wlan{mesh.spare}"
    mesh.machine.run(f"iw dev {spare} set type __ap && ip link set {spare} up")
    mesh.machine.run(f"iw dev {spare} cac trigger channel 52 HT20 && echo 1 >{radar}")
    mesh.until("radar has barred a channel", lambda: barred() == [[52], [52]])
    mesh.until(
        "they are back, and reject that table",
        lambda: all("went back" in mesh.nodes()[each].rejection for each in LEAVES),
    )
    assert [mesh.channel(each) for each in LEAVES] == [6, 6]
    assert "44" in mesh.machine.run("cat /tools/config/wireless")

    mesh.operator.apply(scenario(6, 44, policy=SLOTS))
    mesh.until("pings pass again", mesh.pings)


@pytest.mark.timeout(1800)
def test_a_mesh_forms_retunes_and_gets_its_stranded_nodes_back(tmp_path):
    certs = Certs(tmp_path / "certs")
    certs.controller = certs.authority.issue_controller(["127.0.0.1", CONTROLLER], days=1)
    files = {"/certs/ca": certs.ca.read_bytes(), "/tools/wifi": WIFI.encode()}
    for name in RADIOS:
        cert = certs.issue("node", name)
        files |= {f"/certs/{name}": cert.read_bytes(), f"/certs/{name}.key": key(cert).read_bytes()}
    files |= {f"/tools/{k}": v.encode() for k, v in iw.openwrt_files("/tools", "/box/sh").items()}
    for name in "iw", "curl":
        files |= carried(
            shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"), f"/tools/{name}"
        )
    files |= carried(shutil.which("ip"), "/tools/iproute2/ip")  # for the cables alone
    for name in "jsonfilter", "uci":
        print(f"{name}: {(real := shutil.which(name)) or 'a stand-in'}")
        files |= carried(real, real) if real else {}

    flags = *certs.serve_flags(), "--agent-listen", "127.0.0.1:0", "--node-timeout", 600
    flags += "--keepalive", 120
    daemon = Daemon(tmp_path, *flags)
    with daemon, Operator(daemon.address, tls=certs.tls(certs.issue("operator", "o"))) as operator:
        operator.apply(scenario(1, 36))
        listening = daemon.wait_log("listening")
        ports = [listening[kind].rpartition(":")[2] for kind in ("grpc", "agents")]
        radios = sum(map(len, RADIOS.values())) + 1
        with Machine(tmp_path, radios, ports, files) as machine:
            mesh = Mesh(machine, operator)
            try:
                for name in RADIOS:
                    mesh.start_agent(name, *ports)
                story(mesh)
            except BaseException:
                print(machine.attempt("tail -n 30 /tmp/*.log")[1], operator.status())
                raise
