"""Which algorithm fits which network. Refusals name one that does."""

import numpy as np

from jrcasd.model.errors import InputError, refusal
from jrcasd.model.network import Network
from jrcasd.model.policy import Algorithm
from jrcasd.model.radio_model import Sinr
from jrcasd.model.radios import ANY_RADIO
from jrcasd.planning.contention.fit import check_contention
from jrcasd.planning.plan_size import check_plan_size

MOST_RADIO_LINKS = 20_000  # the paper's algorithms look at every pair of them
MOST_CONFLICTS = 25_000_000  # pairs of links; each is an entry of the pairwise LP
_FOR_ANY_MODEL = (Algorithm.OPTIMIZE, Algorithm.NAIVE)


def check_supported(network: Network) -> None:
    """Raise InputError if the policy's algorithm cannot honour all that the network asks."""
    algorithm, model = network.policy.algorithm, network.radio_model
    if network.is_contended:
        check_contention(network)
    else:
        check_plan_size(network)
    if network.policy.protect and algorithm is not Algorithm.OPTIMIZE:
        problem = f"{algorithm} plans no backups; use {Algorithm.OPTIMIZE}, or leave protect off"
        raise refusal("policy.protect", problem)
    if algorithm is not Algorithm.OPTIMIZE and (field := beyond_classic(network)):
        raise refusal("policy.algorithm", f"{algorithm} cannot keep {field}; use optimize")
    if algorithm in _FOR_ANY_MODEL:
        if network.policy.literal:
            raise refusal(
                "policy.literal",
                f"{algorithm} is not from the paper and has no literal form; "
                f"use {_fitting(network)}, or leave literal off",
            )
    elif algorithm is Algorithm.PAIRWISE_LP:
        if isinstance(model, Sinr):
            raise _misfit(network, "needs a pairwise interference model, not sinr")
    elif not isinstance(model, Sinr):
        raise _misfit(network, "needs the sinr interference model, not a pairwise one")
    elif algorithm is Algorithm.LENGTH_CLASSES and (reason := _against_classes(network, model)):
        raise _misfit(network, reason)
    if algorithm not in _FOR_ANY_MODEL:
        _check_size_and_channels(network)


def beyond_classic(network: Network) -> str:
    """The name of a field that only the default planner's search keeps, if any is in use."""
    links, demands, policy = network.links, network.demands, network.policy
    each, is_papers = network.nodes.each_radio, policy.algorithm not in _FOR_ANY_MODEL
    may_hop = not policy.static_channels
    uses = {
        "radioSpecs.allowedChannels": (each.allowed != network.nodes.allowed[each.node]).any(),
        "radioSpecs.staticChannel": may_hop and each.is_static.any(),
        "retuneMicroseconds": may_hop and network.retune_slots.any(),
        "sourceRadio": (links.source_radio != ANY_RADIO).any(),
        "targetRadio": (links.target_radio != ANY_RADIO).any(),
        "widthMhz": not network.spectrum.is_orthogonal,
        "a link's channels": (is_papers or not may_hop) and not links.channels.all(),
        "acknowledged": is_papers and network.is_acknowledged,
        "guaranteedMbps": demands.guaranteed_mbps.any(),
        "maxDelayMs": np.isfinite(demands.max_delay_ms).any(),
        "a demand's singlePath": not policy.single_path and demands.single_path.any(),
    }
    return next((field for field, is_used in uses.items() if is_used), "")


def _check_size_and_channels(network: Network) -> None:
    algorithm, links, allowed = network.policy.algorithm, network.links, network.nodes.allowed
    on_air = ~links.wired & (links.capacity_mbps > 0)
    on_air &= (allowed[links.source] & allowed[links.target]).any(axis=1)
    if on_air.sum() > MOST_RADIO_LINKS:
        reason = f"takes at most {MOST_RADIO_LINKS:,} radio links, not {on_air.sum():,}"
        raise refusal("policy.algorithm", f"{algorithm} {reason}; use {Algorithm.OPTIMIZE}")
    if algorithm is Algorithm.PAIRWISE_LP and on_air.sum() ** 2 > 2 * MOST_CONFLICTS:
        from jrcasd.planning.problem import Problem

        if (pairs := Problem(network).rivals_per_link * on_air.sum() / 2) > MOST_CONFLICTS:
            reason = (
                f"takes at most {MOST_CONFLICTS:,} conflicts, not about {round(pairs, -6):,.0f}"
            )
            raise refusal("policy.algorithm", f"{algorithm} {reason}; use {Algorithm.OPTIMIZE}")
    ends = np.r_[links.source[on_air], links.target[on_air]]
    if network.policy.static_channels and not allowed[ends].all(axis=0).any():
        raise refusal(
            "policy.staticChannels",
            f"{algorithm} tunes all nodes alike, but their allowedChannels have none in common; "
            f"use {Algorithm.OPTIMIZE}",
        )


def _fitting(network: Network) -> Algorithm:
    return Algorithm.WEIGHTS if isinstance(network.radio_model, Sinr) else Algorithm.PAIRWISE_LP


def _misfit(network: Network, reason: str) -> InputError:
    advice = f"use {_fitting(network)} or {Algorithm.OPTIMIZE}"
    return refusal("policy.algorithm", f"{network.policy.algorithm} {reason}; {advice}")


def _against_classes(network: Network, model: Sinr) -> str:
    """Length classes assume that a link's length alone says how it sends and what it suffers."""
    links = network.links
    on_air = ~links.wired & (links.capacity_mbps > 0)
    if model.path_loss_exponent <= 2:
        return f"needs a pathLossExponent above 2, not {model.path_loss_exponent:g}"
    if model.measured_loss_db:
        return "needs loss to follow distance, and cannot use measured pathLosses"
    if len(np.unique(links.tx_power_dbm[on_air])) > 1:
        return "needs one txPowerDbm for all radio links"
    return ""
