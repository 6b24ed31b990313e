"""The words that files use for a link's kind and state, and for the way to the internet."""

from jrcas._readers.spelling import folded

DEFAULT_ROUTES = {"0.0.0.0/0", "::/0", "2000::/3", "::ffff:0:0/96", "::ffff:0.0.0.0/96"}

_WIRED = (
    *("wired", "wire", "cable", "eth", "lan", "fiber", "fibre", "copper", "dsl", "adsl"),
    *("vpn", "tun", "openvpn", "wg", "zerotier", "fastd", "l2tp", "gre", "vxlan", "ipsec"),
    *("dtd", "xlink", "super"),  # AREDN's cables between devices, cross links and supernodes
)
_RADIO = ("wireless", "wifi", "wlan", "radio", "rf", "mesh", "wds", "microwave", "ptp", "ptmp")
_WIRED_INTERFACES = (*_WIRED, "br", "en", "wan", "tap", "vx", "meshvpn", "meshlan", "meshwan")
_DOWN = {
    *("down", "dead", "offline", "inactive", "disabled", "disconnected", "broken", "planned"),
    *("candidate", "unreachable", "unavailable", "false", "no", "off", "0"),
}


def is_wired(kind: str) -> bool | None:
    """None for a word that says neither."""
    word = folded(kind)
    return False if word.startswith(_RADIO) else True if word.startswith(_WIRED) else None


def is_wired_interface(name: str) -> bool:
    """By the names that Linux and OpenWrt give to ports, bridges and tunnels."""
    word = folded(name)
    return word.startswith(_WIRED_INTERFACES) and not word.startswith("wireless")


def is_up(state: str) -> bool:
    return folded(state) not in _DOWN
