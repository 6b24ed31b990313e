"""Probes that a neighbour's kernel answers: ARP (RFC 5227) and neighbour solicitations (RFC 4861).

They and their answers cross the one link, whatever the routes say. They need no agent at the far
end, so one that is old, busy or restarting raises no alarm.
"""

import contextlib
import ipaddress
import socket
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from jrcas._interfaces import Interface
from jrcas._routing import Address

_ARP, _IPV6 = 0x0806, 0x86DD
_ARP_REQUEST, _ARP_REPLY = (struct.pack("!HHBBH", 1, 0x0800, 6, 4, kind) for kind in (1, 2))
_SOLICITATION, _ADVERTISEMENT, _SOLICITED = 135, 136, 0x40
_SOURCE_MAC_OPTION, _TARGET_MAC_OPTION = b"\x01\x01", b"\x02\x01"
_SOLICITED_NODES = ipaddress.ip_address("ff02::1:ff00:0").packed[:13]
_ICMP6_FILTER = 1
_MOST_READS = 1000  # at a time, so that a flood cannot stop the agent


class Answer(NamedTuple):
    interface: str
    address: Address
    mac: bytes  # empty if it did not say


class ProbeSockets:
    """Needs CAP_NET_RAW."""

    def __init__(self) -> None:
        self._link = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ARP))
        self._icmp: socket.socket | None = None
        with contextlib.suppress(OSError):  # a kernel without IPv6
            self._icmp = socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
            blocked = [
                ~((word == _ADVERTISEMENT // 32) << _ADVERTISEMENT % 32) for word in range(8)
            ]
            self._icmp.setsockopt(socket.IPPROTO_ICMPV6, _ICMP6_FILTER, struct.pack("8i", *blocked))
            self._icmp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)

    def close(self) -> None:
        self._link.close()
        if self._icmp:
            self._icmp.close()

    def send(self, interface: Interface, address: Address, mac: bytes) -> None:
        """With no `mac`, to whoever may have the address. One that cannot be sent is lost."""
        if address.version == 4:
            # With no sender's address, it is answered without a route back and changes no cache.
            packet = _ARP_REQUEST + interface.mac + bytes(10) + address.packed
            protocol, mac = _ARP, mac or b"\xff" * 6
        elif own := [each for each in interface.addresses if each.version == 6]:
            source = max(own, key=lambda each: each.is_link_local).packed
            to = address.packed if mac else _SOLICITED_NODES + address.packed[13:]
            packet = _solicitation(source, to, address.packed, interface.mac)
            protocol, mac = _IPV6, mac or b"\x33\x33" + to[12:]
        else:
            return
        with contextlib.suppress(OSError):
            self._link.sendto(packet, socket.MSG_DONTWAIT, (interface.name, protocol, 0, 0, mac))

    def answers(self) -> Iterator[Answer]:
        """Those that have come. What a neighbour sends unasked does not show that it hears us."""
        for data, _, (name, _, kind, _, mac) in _waiting(self._link):
            if kind == socket.PACKET_HOST and data.startswith(_ARP_REPLY) and len(data) >= 28:
                yield Answer(name, ipaddress.ip_address(data[14:18]), mac)
        for data, notes, _ in _waiting(self._icmp) if self._icmp else ():
            if notes and len(data) >= 24 and data[0] == _ADVERTISEMENT and data[4] & _SOLICITED:
                mac = data[26:32] if data[24:26] == _TARGET_MAC_OPTION else b""
                with contextlib.suppress(OSError):
                    name = socket.if_indextoname(struct.unpack("16xI", notes[0][2])[0])
                    yield Answer(name, ipaddress.ip_address(data[8:24]), mac)


def _waiting(source: socket.socket) -> Iterator[tuple[bytes, list[Any], Any]]:
    with contextlib.suppress(OSError):
        for _ in range(_MOST_READS):
            data, notes, _, sender = source.recvmsg(128, 64, socket.MSG_DONTWAIT)
            yield data, notes, sender


def _solicitation(source: bytes, to: bytes, target: bytes, own_mac: bytes) -> bytes:
    body = bytes(4) + target + _SOURCE_MAC_OPTION + own_mac
    length, protocol = 4 + len(body), socket.IPPROTO_ICMPV6
    summed = source + to + struct.pack("!IIB3x", length, protocol, _SOLICITATION) + body
    checksum = -int.from_bytes(summed) % 0xFFFF  # the ones' complement sum of its 16-bit words
    header = struct.pack("!IHBB", 6 << 28, length, protocol, 255) + source + to
    return header + struct.pack("!BxH", _SOLICITATION, checksum) + body
