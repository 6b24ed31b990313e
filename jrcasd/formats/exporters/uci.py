"""One script of OpenWrt's UCI commands for all routers. Its argument says whose turn it is.

The argument is a number, since ssh would hand a name to the router's shell. OpenWrt numbers radios
in no order of bands, so the script looks each one up.
"""

import json
import re
import shlex

from jrcasd.formats.exporters.base import Export
from jrcasd.formats.exporters.turns import RouterTurn

FILE = "uci.sh"
_FUNCTIONS = r"""#!/bin/sh
# Sets one router's channels: ssh root@ROUTER sh -s TURN < uci.sh
# Without TURN it lists the turns, and changes nothing.

get() { uci -q get "wireless.$1"; }

band() {
	get "$1.band" && return
	case $(get "$1.hwmode"):$(get "$1.channel") in
	11a:* | 11na:* | :[3-9][0-9] | :1[0-9][0-9]) echo 5g ;;
	*) echo 2g ;;
	esac
}

# device NAME BAND CHANNEL PLACE COUNT prints the wifi-device of that name or interface, or else
# the one at PLACE among the band's COUNT. Unless CHANNEL is 0, only those on that channel count.
device() {
	named= fitting= on= count=0 at=0
	case $1 in radio[0-9]) named=$1 ;; esac
	while [ -n "$1" ] && get "@wifi-iface[$at]" >/dev/null; do
		[ "x$(get "@wifi-iface[$at].ifname")" != "x$1" ] || named=$(get "@wifi-iface[$at].device")
		at=$((at + 1))
	done
	at=0
	while each=${named:-@wifi-device[$at]} && get "$each" >/dev/null; do
		case $(band "$each"):$3 in "$2:0" | "$2:$(get "$each.channel")")
			count=$((count + 1))
			[ $count != 1 ] && [ $count != "$4" ] || fitting=$each
			;;
		esac
		[ -z "$named" ] || break
		at=$((at + 1))
	done
	if [ $count = "$5" ] || { [ $count = 1 ] && [ "$named$3" != 0 ]; }; then
		printf '%s\n' "$fitting"
	else
		[ "$3" = 0 ] || on=" on channel $3"
		echo "Nothing was changed: against the plan, $count radios are in band $2$on." >&2
		return 1
	fi
}

# tune DEVICE CHANNEL WIDTH
tune() {
	uci set "wireless.$1.channel=$2" || return
	case $3:$(get "$1.htmode") in
	0:*) ;;
	[24]0:HT*) uci set "wireless.$1.htmode=HT$3" ;;
	*:HT* | *:VHT*) uci set "wireless.$1.htmode=VHT$3" ;;
	*:HE*) uci set "wireless.$1.htmode=HE$3" ;;
	*:EHT*) uci set "wireless.$1.htmode=EHT$3" ;;
	esac
}

apply() {
	# An upgrade of Gluon would put the site's channels back.
	if uci -q get gluon.wireless >/dev/null; then
		uci set gluon.wireless.preserve_channels=1 && uci commit gluon
	fi
	# The reload may take this connection with it.
	trap '' HUP
	uci commit wireless && wifi reload
}
"""


def export_uci(turns: list[RouterTurn]) -> Export:
    lines, listing = ['case "$1" in'], ["printf '%s\\n' 'The turns:'"]
    for number, turn in enumerate(turns, 1):
        changes = ", ".join(f"radio {each.radio} to channel {each.new}" for each in turn.settings)
        title = shlex.quote(f"{number}: {json.dumps(turn.node)}, {changes}")
        listing.append(title)
        commands = " &&\n\t\t".join([*_lookups(turn), *_settings(turn), "apply"])
        lines += [f"{number})", f"\tprintf '%s\\n' {title}", f"\t{commands}", "\t;;"]
    lines += ["*)", "\t" + " \\\n\t\t".join(listing), '\t[ -z "$1" ]', "\t;;", "esac"]
    return Export({FILE: "\n".join([_FUNCTIONS, *lines, ""])})


def _lookups(turn: RouterTurn) -> list[str]:
    """All before the first change, so that a router that differs is left as it was."""
    found = []
    for each in turn.settings:
        name = shlex.quote(each.name if re.fullmatch(r"[!-~]+", each.name) else "")
        place, count = turn.bands[: each.radio + 1].count(each.band), turn.bands.count(each.band)
        found.append(f"r{each.radio}=$(device {name} {each.band} {each.old} {place} {count})")
    return found


def _settings(turn: RouterTurn) -> list[str]:
    return [f'tune "$r{each.radio}" {each.new} {each.width_mhz}' for each in turn.settings]
