"""The words that files use for a link's kind and state, and for the way to the internet."""

from jrcasd.formats.text.spelling import folded

DEFAULT_ROUTES = {"0.0.0.0/0", "::/0", "2000::/3", "::ffff:0:0/96", "::ffff:0.0.0.0/96"}

_WIRED = (
    *("wired", "wire", "cable", "eth", "lan", "fiber", "fibre", "copper", "dsl", "adsl"),
    *("vpn", "tunnel", "openvpn", "wireguard", "zerotier", "fastd", "l2tp", "gre", "vxlan"),
)
_RADIO = ("wireless", "wifi", "wlan", "radio", "rf", "mesh", "wds", "microwave", "ptp", "ptmp")
_DOWN = {
    *("down", "dead", "offline", "inactive", "disabled", "disconnected", "broken", "planned"),
    *("false", "no", "off", "0"),
}


def is_wired(kind: str) -> bool | None:
    """None for a word that says neither."""
    word = folded(kind)
    return False if word.startswith(_RADIO) else True if word.startswith(_WIRED) else None


def is_up(state: str) -> bool:
    return folded(state) not in _DOWN
