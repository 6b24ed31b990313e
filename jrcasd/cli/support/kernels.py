"""Gets the planner's kernels ready before a command starts its clock."""

from collections.abc import Callable
from threading import Timer

from jrcasd.cli.support.options import note

NOTICE_AFTER_SECONDS = 6.0  # loading from the cache takes less


def load_kernels(with_repair: bool = False) -> None:
    from jrcasd.planning.warm_up import warm_up, warm_up_search

    _with_notice(warm_up if with_repair else warm_up_search)


def load_contention_kernels() -> None:
    from jrcasd.planning.warm_up import warm_up_contention

    _with_notice(warm_up_contention)


def _with_notice(load: Callable[[], None]) -> None:
    message = "Preparing the planner's kernels. The first run compiles them; later ones load them."
    notice = Timer(NOTICE_AFTER_SECONDS, note, [message])
    notice.start()
    try:
        load()
    finally:
        notice.cancel()
