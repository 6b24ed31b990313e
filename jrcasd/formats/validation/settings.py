"""Checks on what holds for the whole mesh: frame, channels, policy and the model's parameters."""

from collections.abc import Sequence

import numpy as np
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.validation.faults import Faults, Rows, check_count, collecting
from jrcasd.model.frame import Frame


def frame_of(message: pb.Frame, path: str = "frame") -> Frame:
    frame = Frame(
        message.slots or Frame.slots,
        message.slot_microseconds or Frame.slot_microseconds,
        message.reserved_slots,
        message.guard_microseconds,
    )
    check_count(f"{path}.slots", frame.slots, limits.MAX_SLOTS, "slots")
    with collecting() as faults:
        if frame.usable_slots < 1:
            problem = f"{frame.reserved_slots} leaves none of the {frame.slots} slots to grant"
            faults.add(f"{path}.reservedSlots", problem)
        if frame.sending_part <= 0:
            problem = f"{frame.guard_microseconds} leaves nothing of a slot of"
            faults.add(f"{path}.guardMicroseconds", f"{problem} {frame.slot_microseconds}")
        if frame.slots * frame.slot_microseconds > limits.MAX_FRAME_SECONDS * 1e6:
            faults.add(
                f"{path}.slotMicroseconds",
                f"{frame.slots} slots of {frame.slot_microseconds} microseconds are over the "
                f"frame length limit of {limits.MAX_FRAME_SECONDS} s",
            )
    return frame


def check_channels(channels: Sequence[pb.Channel], path: str = "channels") -> None:
    check_count(path, len(channels), limits.MAX_CHANNELS, "channels")
    with collecting() as faults:
        rows = Rows(faults, path + "[{}]", lambda row: f"channel {channels[row].id}")
        rows.distinct("id", [channel.id for channel in channels])
        centres = np.array([channel.center_mhz for channel in channels])
        rows.numbers("centerMhz", centres, 0, limits.MAX_CENTER_MHZ)
        widths = np.array([channel.width_mhz for channel in channels])
        rows.numbers("widthMhz", widths, 0, limits.MAX_CENTER_MHZ)
        for row, channel in enumerate(channels):
            if channel.HasField("width_mhz") and not channel.HasField("center_mhz"):
                rows.add(row, "widthMhz", "needs centerMhz")


def check_policy(policy: pb.Policy, path: str = "policy") -> None:
    with collecting() as faults:
        for field, value, enum in (
            ("objective", policy.objective, pb.Objective),
            ("algorithm", policy.algorithm, pb.Algorithm),
            ("access", policy.access, pb.Access),
        ):
            if value not in enum.values():
                faults.add(f"{path}.{field}", f"{value} is none of {', '.join(enum.keys()[1:])}")
        faults.number(f"{path}.fairnessRatio", policy.fairness_ratio, 0, 1)
        if policy.HasField("hopeless_airtime"):
            faults.number(f"{path}.hopelessAirtime", policy.hopeless_airtime, 1e-6, 1)


def check_model_parameters(model: pb.Interference, path: str = "interference") -> None:
    sinr, decibels = model.sinr, limits.MAX_DECIBELS
    with collecting() as faults:
        for field, value, low, high in (
            ("secondary.rangeM", model.secondary.range_m, 0, limits.MAX_METRES),
            ("protocol.guard", model.protocol.guard, 0, limits.MAX_GUARD),
            ("transmitter.guard", model.transmitter.guard, 0, limits.MAX_GUARD),
            ("sinr.minSinrDb", sinr.min_sinr_db, -decibels, decibels),
            ("sinr.ackMinSinrDb", sinr.ack_min_sinr_db, -decibels, decibels),
            ("sinr.marginDb", sinr.margin_db, 0, decibels),
            ("sinr.noiseDbm", sinr.noise_dbm, limits.MIN_NOISE_DBM, decibels),
            ("sinr.carrierSenseDbm", sinr.carrier_sense_dbm, limits.MIN_NOISE_DBM, decibels),
            ("sinr.txPowerDbm", sinr.tx_power_dbm, -decibels, decibels),
            ("sinr.pathLossExponent", sinr.path_loss_exponent, 0, limits.MAX_PATH_LOSS_EXPONENT),
            ("sinr.referenceLossDb", sinr.reference_loss_db, 0, decibels),
            ("sinr.sidelobeLossDb", sinr.sidelobe_loss_db, 0, limits.MAX_LOSS_DB),
        ):
            faults.number(f"{path}.{field}", value, low, high)


def check_known_fields(message: Message, path: str = "") -> None:
    """Refuses fields from a newer schema, which the binary encoding would let pass unread."""
    known = type(message)()
    known.CopyFrom(message)
    known.DiscardUnknownFields()
    if known.ByteSize() != message.ByteSize():
        with collecting() as faults:
            _find_unknown(faults, message, path)


def _find_unknown(faults: Faults, message: Message, path: str) -> None:
    unknown = UnknownFieldSet(message)
    for number in {unknown[at].field_number for at in range(len(unknown))}:
        faults.add(path, f"{message.DESCRIPTOR.name} has no field number {number}")
    for field, value in message.ListFields():
        inner = f"{path}.{field.json_name}".lstrip(".")
        if isinstance(value, Message):
            _find_unknown(faults, value, inner)
        elif field.message_type and not field.message_type.GetOptions().map_entry:
            for row, item in enumerate(value):
                _find_unknown(faults, item, f"{inner}[{row}]")
