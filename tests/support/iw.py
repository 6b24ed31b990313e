"""What iw prints, in the forms of its source."""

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
