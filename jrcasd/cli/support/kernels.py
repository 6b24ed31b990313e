"""Gets the planner's kernels ready before a command starts its clock."""

from threading import Timer

from jrcasd.cli.support.options import note

NOTICE_AFTER_SECONDS = 6.0  # loading from the cache takes less


def load_kernels(with_repair: bool = False) -> None:
    from jrcasd.planning.warm_up import warm_up, warm_up_search

    message = "Preparing the planner's kernels. The first run compiles them; later ones load them."
    notice = Timer(NOTICE_AFTER_SECONDS, note, [message])
    notice.start()
    try:
        (warm_up if with_repair else warm_up_search)()
    finally:
        notice.cancel()
