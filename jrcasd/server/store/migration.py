"""The version of the stored records, and the way from each older version to the next."""

from collections.abc import Callable

from jrcasd.server.store.base import StoreError

Records = dict[str, bytes]

# STEPS[n - 1] turns the records of format n into those of format n + 1.
STEPS: list[Callable[[Records], Records]] = [
    dict,  # 2 keeps a plan in parts. One of format 1 is a plan that has none.
]


def current_format() -> int:
    return len(STEPS) + 1


def check_format(version: int, where: str) -> None:
    if not 1 <= version <= current_format():
        raise StoreError(
            f"{where} has format {version}, and this jrcasd reads formats up to "
            f"{current_format()}. Run the release that wrote it, or a later one."
        )


def migrated(records: Records, version: int) -> Records:
    for step in STEPS[version - 1 :]:
        records = step(records)
    return records
