"""Wi-Fi's bands: their channels, and which of them a device has."""

import re
from enum import StrEnum

WIDTH_MHZ = 20.0


class Band(StrEnum):
    LOW = "2.4"
    HIGH = "5"

    @property
    def usual_channels(self) -> tuple[int, ...]:
        """They do not overlap, and need no watch for radar."""
        return (1, 6, 11) if self is Band.LOW else (36, 40, 44, 48)


# Maps hold what people typed, so each pattern is of the model's number alone. The first counts.
_MODELS = (
    (
        (Band.LOW, Band.HIGH),
        r"archer|wn?dr ?\d{4}|\bre ?(200|305|355|450|650)\b|(unifi|uap) (ap )?ac\b|librerouter"
        r"|fritz box (4040|75[23]0)|nbg ?6617|\br6120|airgateway pro|dual ?band",
    ),
    ((Band.HIGH,), r"(?<!\d)m5(?!\d)|(cpe|wbs) ?(5[12]0|6[01][05]|710)|5 ?ac\b|lite5|\b5 ?ghz"),
    (
        (Band.LOW,),
        r"(?<!\d)m2(?!\d)|(cpe|wbs) ?2[12]0|wrt ?54|\b(tl ?)?w[ra] ?([78]\d\d|9[04]1|940|104[13])"
        r"|^(tp ?link )?(84[12]|850|1043)\b|fritz box 4020|\bar(150|300m)|\b2 4 ?ghz",
    ),
)
_BAND = r"2[.,]40?|5(?:\.[0-9])?|dual[ -]?band|dual"
_LISTED = re.compile(rf"({_BAND})(?![0-9]) ?(?:ghz|g)?[\s,;|/+&]*(?:and )?")


def bands_of_model(model: str) -> tuple[Band, ...]:
    """One for each radio. None for a model that is unknown, or is made for either band."""
    words = " ".join(re.findall("[a-z0-9]+", model[:200].lower()))
    return next((bands for bands, pattern in _MODELS if re.search(pattern, words)), ())


def bands_in(text: str) -> list[Band] | None:
    """From a list such as "2.4 GHz, 5 GHz". None if it is no such list."""
    if _LISTED.sub("", text := text.lower()):
        return None
    by_initial = {"2": [Band.LOW], "5": [Band.HIGH], "d": list(Band)}
    return [band for word in _LISTED.findall(text) for band in by_initial[word[0]]]


def band_of(channel: int) -> Band | None:
    return Band.LOW if 1 <= channel <= 14 else Band.HIGH if 32 <= channel <= 177 else None


def centre_mhz(channel: int) -> float:
    """0 for a number that is no channel of either band."""
    if (band := band_of(channel)) is Band.LOW:
        return 2484 if channel == 14 else 2407 + 5 * channel
    return 5000 + 5 * channel if band else 0


def tuning_of(number: float | None) -> tuple[Band | None, int | None]:
    """The band and channel of a channel's number or frequency. 5000 MHz names only a band."""
    if number is None:
        return None, None
    for channel in filter(band_of, range(178)):
        if number in (channel, centre_mhz(channel)):
            return band_of(channel), channel
    return Band.LOW if 2400 <= number < 2500 else Band.HIGH if 5000 <= number < 5925 else None, None
