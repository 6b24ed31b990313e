"""The repeating TDMA frame."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Frame:
    slots: int = 100
    slot_microseconds: int = 1000
    reserved_slots: int = 0
    guard_microseconds: int = 0

    @property
    def usable_slots(self) -> int:
        return self.slots - self.reserved_slots

    @property
    def sending_part(self) -> float:
        """Of a slot."""
        return 1 - self.guard_microseconds / self.slot_microseconds

    def has_slots_of(self, other: "Frame") -> bool:
        """Whether the two differ at most in their guards."""
        return self == other or self == replace(other, guard_microseconds=self.guard_microseconds)
