"""Whose each address and prefix is: the operator's word first, then whoever reported it first."""

import ipaddress
import json
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from jrcas.v1.scenario_pb2 import Node
from jrcasd.control import journal as keys
from jrcasd.control.journal import Journal

_BITS = {4: 32, 6: 128}
_LONGEST_AGGREGATE = {4: 16, 6: 48}


class _Claim(NamedTuple):
    version: int
    first: int
    length: int
    is_aggregate: bool  # it stands for many nodes' networks, so theirs may lie within it
    node: str


class Claims:
    """Prefixes nest or are apart, so those that overlap one are found by bisection."""

    def __init__(self, journal: Journal, records: Mapping[str, bytes]) -> None:
        self._journal = journal
        # By node: each text that is left out, and whose it is.
        self.refused: dict[str, dict[str, str]] = {
            node: json.loads(record)
            for node, record in keys.under(records, keys.LATE_CLAIMS).items()
        }
        # By node: each declared text that is declared for another too, and for which.
        self.shared: dict[str, dict[str, str]] = {}
        self._asked: dict[str, dict[str, _Claim]] = {}
        self._granted: list[_Claim] = []  # sorted
        self._lengths: Counter[tuple[int, int]] = Counter()

    def start_over(self, declared: list[Node], reported: list[Node]) -> None:
        """What was refused comes last, so it stays refused."""
        self._granted = sorted(each for node in declared for each in _claims_of(node).values())
        self.shared = _shared(declared)
        self._lengths = Counter((each.version, each.length) for each in self._granted)
        self._asked = {node.id: _claims_of(node) for node in reported}
        for name, asked in sorted(self._asked.items()):
            late = self.refused.get(name, {})
            fresh = {text: claim for text, claim in asked.items() if text not in late}
            self._set_refused(name, late | self._grant(fresh))
        self._retry()

    def report(self, node: Node) -> list[str]:
        """Replaces its claims. Returns the other nodes that may get theirs now."""
        old, new = self._asked.get(node.id, {}), _claims_of(node)
        if old == new:
            return []
        self._asked[node.id], refused = new, self.refused.get(node.id, {})
        for text, claim in old.items():
            if text not in refused:
                del self._granted[bisect_left(self._granted, claim)]
                self._lengths[claim.version, claim.length] -= 1
        self._set_refused(node.id, self._grant(new))
        return self._retry() if old.items() - new.items() else []

    def _retry(self) -> list[str]:
        waiting = sorted(self.refused)
        for name in waiting:
            asked, refused = self._asked.get(name, {}), self.refused[name]
            self._set_refused(name, self._grant({t: asked[t] for t in refused if t in asked}))
        return waiting

    def _grant(self, asked: Mapping[str, _Claim]) -> dict[str, str]:
        """Returns those that it cannot."""
        refused = {}
        for text, claim in asked.items():
            if rival := next((each for each in self._around(claim) if _clash(each, claim)), None):
                refused[text] = rival.node
            else:
                insort(self._granted, claim)
                self._lengths[claim.version, claim.length] += 1
        return refused

    def _around(self, claim: _Claim) -> Iterator[_Claim]:
        """Those that contain it, and those that it contains."""
        version, granted, bits = claim.version, self._granted, _BITS[claim.version]
        spans: list[tuple[tuple[int, ...], tuple[int, ...]]] = []
        for each_version, length in sorted(self._lengths):
            if each_version == version and length <= claim.length:
                first = claim.first >> (bits - length) << (bits - length)
                spans.append(((version, first, length), (version, first, length + 1)))
        if not claim.is_aggregate:
            past = claim.first + (1 << (bits - claim.length))
            spans.append(((version, claim.first, claim.length + 1), (version, past)))
        for start, end in spans:
            for at in range(bisect_left(granted, start), bisect_left(granted, end)):
                yield granted[at]

    def _set_refused(self, name: str, refused: dict[str, str]) -> None:
        if refused != self.refused.pop(name, {}):
            record = json.dumps(refused).encode() if refused else None
            self._journal.put(keys.LATE_CLAIMS + name, record)
        if refused:
            self.refused[name] = refused


def _clash(one: _Claim, other: _Claim) -> bool:
    """Of two that overlap. Several gateways may have the same aggregate."""
    return one.node != other.node and not min(one, other, key=lambda c: c.length).is_aggregate


def _shared(nodes: list[Node]) -> dict[str, dict[str, str]]:
    """Only equal ones: where the operator nests prefixes, the longest wins."""
    owners: dict[tuple[int, int, int], dict[str, str]] = {}
    for node in nodes:
        for text, claim in _claims_of(node).items():
            if not claim.is_aggregate:
                owners.setdefault(_parsed(text), {})[node.id] = text
    shared: dict[str, dict[str, str]] = {}
    for texts in owners.values():
        for name, text in texts.items():
            if rival := next((each for each in texts if each != name), None):
                shared.setdefault(name, {})[text] = rival
    return shared


def _claims_of(node: Node) -> dict[str, _Claim]:
    claims = {}
    for text in (*node.addresses, *node.prefixes):
        version, first, length = _parsed(text)
        is_aggregate = length <= _LONGEST_AGGREGATE[version] * node.gateway
        claims[text] = _Claim(version, first, length, is_aggregate, node.id)
    return claims


@lru_cache(maxsize=1 << 16)
def _parsed(text: str) -> tuple[int, int, int]:
    network = ipaddress.ip_interface(text).network
    return network.version, int(network.network_address), network.prefixlen
