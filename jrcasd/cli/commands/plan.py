"""`jrcasd plan`: scenario file, planner, verifier, plan file."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jrcasd.cli.support.kernels import load_contention_kernels, load_kernels
from jrcasd.cli.support.options import (
    Rounds,
    ScenarioFile,
    Seed,
    TimeLimit,
    check_writable,
    note,
    say,
)
from jrcasd.cli.support.policy_flags import (
    PANEL,
    AccessFlag,
    ObjectiveFlag,
    SinglePath,
    StaticChannels,
    read_network,
)
from jrcasd.cli.support.render import counted
from jrcasd.formats.codec.plan import missed_guarantees, plan_message, write_plan
from jrcasd.model.network import Network
from jrcasd.model.plan import Plan
from jrcasd.model.policy import Algorithm
from jrcasd.planning.options import LpEngine, Options

_MOST_MISSED = 10


def command(
    scenario: ScenarioFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PLAN", help="The plan file to write.")
    ],
    time_limit: TimeLimit = Options.time_limit_seconds,
    seed: Seed = 0,
    rounds: Rounds = None,
    lp_engine: Annotated[LpEngine, typer.Option(help="What solves the LPs.")] = Options.lp_engine,
    algorithm: Annotated[
        Algorithm | None, typer.Option(help="Which planner to run.", rich_help_panel=PANEL)
    ] = None,
    literal: Annotated[
        bool | None,
        typer.Option(help="Use the paper's own constants.", rich_help_panel=PANEL),
    ] = None,
    objective: ObjectiveFlag = None,
    single_path: SinglePath = False,
    static_channels: StaticChannels = False,
    protect: Annotated[
        bool,
        typer.Option("--protect", help="Backups for the loss of a link.", rich_help_panel=PANEL),
    ] = False,
    unrestricted_routes: Annotated[
        bool,
        typer.Option(
            "--unrestricted-routes",
            help="The last percent of value, on any number of paths of any length.",
            rich_help_panel=PANEL,
        ),
    ] = False,
    access: AccessFlag = None,
) -> None:
    """Plan routes, channels and slots for a scenario. Ctrl-C keeps the best plan so far."""
    check_writable(output, scenario)
    network = read_network(
        scenario,
        objective,
        single_path,
        static_channels,
        algorithm,
        literal,
        protect,
        unrestricted_routes,
        access,
    )

    from jrcasd.cli.support.search import InterruptibleSearch
    from jrcasd.planning.classic.fit import check_supported
    from jrcasd.verify import require_valid

    check_supported(network)
    if network.is_contended:
        load_contention_kernels()
    elif network.policy.algorithm is Algorithm.OPTIMIZE:
        load_kernels(with_repair=network.policy.protect)
    with InterruptibleSearch(network, Options(time_limit, seed, lp_engine, rounds)) as search:
        plan = search.run()
        require_valid(network, plan)
        write_plan(output, plan_message(network, plan))
    print_figures(network, plan)
    say(f"Verified and written to {output} ({plan.summary.solve_seconds:.2f} s of planning).")
    if objective is not None:
        note(f"Its value and bound are for --objective {objective}: give `verify` that flag too.")


def print_figures(network: Network, plan: Plan) -> None:
    summary, demands = plan.summary, network.demands
    asking = [demand for demand, rate in enumerate(demands.rate_mbps) if rate > 0]
    unserved = [demand for demand in asking if not plan.routes[demand].rate_mbps]
    say(
        f"Throughput      {summary.throughput_mbps:.6g} of {demands.rate_mbps.sum():.6g} Mb/s asked"
    )
    say(f"Smallest share  {summary.min_share:.4g}")
    if summary.upper_bound is not None:
        value = f"{network.policy.objective} objective: {summary.value:.6g}"
        say(f"Gap to bound    {summary.gap:.1%} ({value}, at most {summary.upper_bound:.6g})")
    if network.is_contended:
        from jrcasd.planning.contention.hearing import assumption_of

        if assumed := assumption_of(network):
            say(f"Assumed         {assumed}")
    if summary.proven_ratio is not None:
        say(f"Proven ratio    {summary.proven_ratio:.4g}")
    if worst_delay_ms := max((route.worst_delay_ms for route in plan.routes), default=0):
        say(f"Worst delay     {worst_delay_ms:g} ms")
    say(f"Served          {len(asking) - len(unserved)} of {len(asking)} demands")
    for demand in unserved[:3]:
        say(f"  {demands.ids[demand]}: {plan.routes[demand].unserved_reason}")
    if len(unserved) > 3:
        say(f"  and {len(unserved) - 3} more, each with its reason in the plan")
    if limited := [demand for demand in asking if plan.routes[demand].limited_reason]:
        say(f"Limited         {len(limited)} of {len(asking)} demands")
        for demand in limited[:3]:
            say(f"  {demands.ids[demand]}: {plan.routes[demand].limited_reason}")
    _print_guarantees(network, plan)
    _print_tunings(network, plan)
    if network.policy.protect:
        from jrcasd.insight.explain.unprotected import unprotected

        links = [each for each in unprotected(network, plan) if len(each.nodes) == 2]
        exposed, served = {name for e in links for name in e.demands}, len(asking) - len(unserved)
        advice = "; `jrcasd explain` lists the rest" * bool(exposed)
        say(f"Protected       {served - len(exposed)} of {served} against any lost link{advice}")


def _print_guarantees(network: Network, plan: Plan) -> None:
    missed = missed_guarantees(network, plan)
    if count := int(network.demands.has_guarantee.sum()):
        say(f"Guarantees      {count - len(missed)} of {count} kept")
    for each in missed[:_MOST_MISSED]:
        say(f"  {each.demand} is missed: {each.reason}")
    if len(missed) > _MOST_MISSED:
        say(f"  and {len(missed) - _MOST_MISSED} more: see `jrcasd routes`")


def _print_tunings(network: Network, plan: Plan) -> None:
    """Only where changing channel costs a radio something."""
    if not network.retune_slots.any():
        return
    cells, links, first = plan.schedule, network.links, network.nodes.each_radio.first
    sending = first[links.source[cells.link]] + cells.source_radio
    receiving = first[links.target[cells.link]] + cells.target_radio
    radio, channel = np.unique([np.r_[sending, receiving], np.tile(cells.channel, 2)], axis=1)
    channels = np.bincount(radio)
    staying = np.bincount(channel[channels[radio] == 1]).tolist()
    tuned = [
        f"{counted(count, 'radio')} on channel {network.channel_ids[at]}"
        for at, count in enumerate(staying)
        if count
    ]
    if not network.is_contended:
        tuned.append(f"{counted(int((channels > 1).sum()), 'radio')} changing channel")
    say(f"Tunings         {', '.join(tuned) or 'none'}")
