"""What iw prints, in the forms of its source, and a router made of stand-ins."""

import os
import re
import shutil
from pathlib import Path

JSONFILTER = Path(__file__).with_name("jsonfilter.awk")
FIVE_GHZ = {36: "", 40: "", 44: "", 48: "", 52: "usable", 56: "usable"}


def mhz_of(channel):
    return 2407 + 5 * channel if channel < 14 else 5000 + 5 * channel


def info(channel, phy=0, width="20 MHz"):
    text = f"Interface mesh0\n\tifindex 3\n\ttype mesh point\n\twiphy {phy}\n"
    mhz = mhz_of(channel)
    tuned = f"\tchannel {channel} ({mhz} MHz), width: {width}, center1: {mhz} MHz\n"
    return text + tuned * bool(channel) + "\ttxpower 20.00 dBm\n"


def channels(states=FIVE_GHZ):
    """Beside 1, 6 and 11. A state is that of DFS, "disabled", "No IR", "weather" or nothing."""
    text = "Band 1:\n"
    for number, state in ({1: "", 6: "", 11: ""} | states).items():
        text += f"\t* {mhz_of(number)} MHz [{number}] " + "(disabled)" * (state == "disabled")
        text += "\n" + "\t  Maximum TX power: 20.0 dBm\n" * (state != "disabled")
        if state == "No IR":
            text += "\t  No IR\n"
        elif state not in ("", "disabled"):
            text += "\t  Radar detection\n\t  Channel widths: 20MHz HT40+\n"
            text += f"\t  DFS state: {state.replace('weather', 'usable')} (for 12 sec)\n"
            text += f"\t  DFS CAC time: {600_000 if state == 'weather' else 60_000} ms\n"
    return text


def survey(channel, active_ms, busy_ms):
    idle = "Survey data from mesh0\n\tfrequency:\t\t\t5320 MHz\n\tchannel active time:\t\t9 ms\n"
    return (
        f"{idle}Survey data from mesh0\n\tfrequency:\t\t\t{mhz_of(channel)} MHz [in use]\n"
        f"\tnoise:\t\t\t\t-92 dBm\n\tchannel active time:\t\t{active_ms} ms\n"
        f"\tchannel busy time:\t\t{busy_ms} ms\n\textension channel busy time:\t1 ms\n"
    )


def stations(**mbps):
    """Station `b` has the address 02:00:00:00:00:0b."""
    return "".join(
        f"Station 02:00:00:00:00:0{name} (on mesh0)\n\tsignal:  \t-61 [-63, -65] dBm\n"
        f"\tsignal avg:\t-60 [-62, -64] dBm\n\ttx bitrate:\t{rate} MBit/s\n"
        for name, rate in mbps.items()
    )


_IW = """
cd "$(dirname "$0")" || exit
case $1 in phy*) exec cat channels;; esac
[ -e "$2.info" ] || { echo 'command failed: No such device (-19)' >&2; exit 237; }
case "$3 $4" in
  "info ") cat "$2.info";;
  "station dump") cat "$2.stations";;
  "survey dump") cat survey;;
  "mesh leave") echo "iw $*" >>log; sed -i /channel/d "$2.info";;
  "mesh join") echo "iw $*" >>log; [ ! -e "refuses-$7" ] && cat "at-$7" >>"$2.info";;
esac
"""
# As netifd, it returns before the radio is up again.
_WIFI = """
cd "$(dirname "$0")" || exit
echo "wifi $*" >>log
channel=$(uci get wireless.radio0.channel)
sed -i /channel/d mesh0.info
(sleep 0.2; cat "at-$((5000 + 5 * channel))" >>mesh0.info) >/dev/null 2>&1 &
"""
_UCI = """
cd "$(dirname "$0")" || exit
[ "$1" != -q ] || shift
[ -e staged ] || echo 36 >staged
case "$1 $2" in
  "set wireless.radio0.channel="*) echo "${2#*=}" >staged;;
  "get wireless.radio0.channel") cat staged;;
  "commit wireless") echo "option channel '$(cat staged)'" >config/wireless;;
  *) echo 'uci: Invalid argument' >&2; exit 1;;
esac
"""


def openwrt_files(directory, shell="/bin/sh"):
    """For that directory on PATH. `uci`, which owns radio0, and `jsonfilter` run OpenWrt's own
    programs where PATH has them now, and are stand-ins otherwise."""
    uci, jsonfilter = shutil.which("uci"), shutil.which("jsonfilter")
    scripts = {
        "uci": f'exec {uci} -c {directory}/config -t {directory}/delta "$@"' if uci else _UCI,
        "jsonfilter": f'exec {jsonfilter} "$@"'
        if jsonfilter
        else f'PATTERN=$5 exec busybox awk -f {JSONFILTER} "$3"',
    }
    files = {name: f"#!{shell}\n{text}\n" for name, text in scripts.items()}
    return files | {"config/wireless": "config wifi-device 'radio0'\n\toption channel '36'\n"}


class Router:
    """Stand-ins for `iw`, `ip` and `wifi`, whose radios change channel, for PATH."""

    def __init__(self, directory, **radios):
        self.directory = directory
        (directory / "config").mkdir(parents=True)
        scripts = {"iw": f"#!/bin/sh\n{_IW}", "wifi": f"#!/bin/sh\n{_WIFI}", "ip": "#!/bin/sh"}
        for name, text in (scripts | openwrt_files(directory)).items():
            self.write(name, text, 0o755)
        self.write("channels", channels())
        self.write("survey", survey(36, 100, 25))
        self.write("log", "")
        for channel in 1, 6, 11, *FIVE_GHZ:
            self.write(f"at-{mhz_of(channel)}", info(channel).splitlines(keepends=True)[4])
        for phy, (name, channel) in enumerate(radios.items()):
            self.write(f"{name}.info", info(channel, phy))
            self.write(f"{name}.stations", "")
        self.path = f"{directory}{os.pathsep}{os.environ['PATH']}"

    def write(self, name, text, mode=0o644):
        draft = self.directory / "draft"
        draft.write_text(text)
        draft.chmod(mode)
        draft.replace(self.directory / name)

    def channel(self, name="mesh0"):
        found = re.search(r"channel (\d+)", (self.directory / f"{name}.info").read_text())
        return found and int(found[1])

    def committed_channel(self):
        return int(
            re.search(r"channel '(\d+)", (self.directory / "config/wireless").read_text())[1]
        )

    def commands(self):
        return (self.directory / "log").read_text().splitlines()
