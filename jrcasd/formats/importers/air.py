"""The interference model of an imported scenario."""

from dataclasses import replace

import numpy as np

from jrcas.v1 import scenario_pb2 as pb
from jrcasd.formats import limits
from jrcasd.formats.codec.scenario import network_of
from jrcasd.formats.importers.assumptions import Assumptions, Model
from jrcasd.formats.importers.survey import Survey
from jrcasd.formats.text.wording import link_label
from jrcasd.interference import interference_of
from jrcasd.interference.sinr import SinrInterference

_MARGIN_DB = 3


def with_fitting_model(scenario: pb.Scenario, survey: Survey, assumed: Assumptions) -> Assumptions:
    """SINR where it is usual or losses were measured, provided that every link's loss is known."""
    measured = survey.losses_db.keys() | survey.signals_dbm.keys()
    if assumed.interference is not Model.SINR and not measured:
        return assumed
    placed = {node.id for node in scenario.nodes if node.WhichOneof("place")}
    for link in scenario.links:
        ends = link.source, link.target
        known = placed.issuperset(ends) or ends in measured or ends[::-1] in measured
        if link.capacity_mbps and not link.wired and not known:
            lack = f"link {link_label(*ends)} has neither places nor a measured loss"
            survey.assumed.append(f"SINR cannot be used: {lack}")
            return replace(assumed, interference=Model.SECONDARY)
    return replace(assumed, interference=Model.SINR)


def set_interference(scenario: pb.Scenario, survey: Survey, assumed: Assumptions) -> None:
    model = getattr(scenario.interference, assumed.interference)
    model.SetInParent()
    if assumed.interference in (Model.PROTOCOL, Model.TRANSMITTER):
        model.guard = assumed.guard
    elif assumed.interference is Model.SINR:
        _set_sinr(scenario, survey, assumed)
        _trust_listed_links(scenario, survey)


def _set_sinr(scenario: pb.Scenario, survey: Survey, assumed: Assumptions) -> None:
    sinr, names = scenario.interference.sinr, {node.id for node in scenario.nodes}
    sinr.min_sinr_db, sinr.noise_dbm = assumed.min_sinr, assumed.noise
    sinr.tx_power_dbm, sinr.sidelobe_loss_db = assumed.tx_power, assumed.sidelobe_loss
    sinr.path_loss_exponent = assumed.path_loss_exponent
    sinr.reference_loss_db = assumed.reference_loss
    heard = {pair: assumed.tx_power - signal for pair, signal in survey.signals_dbm.items()}
    for (source, target), loss in (heard | survey.losses_db).items():
        if source != target and source in names and target in names:
            sinr.path_losses.add(source=source, target=target, loss_db=round(max(loss, 0), 2))
    # Here losses say who hears whom, so a link that carries nothing has nothing to add.
    alive = [link for link in scenario.links if link.capacity_mbps]
    del scenario.links[:]
    scenario.links.extend(alive)


def _trust_listed_links(scenario: pb.Scenario, survey: Survey) -> None:
    """The file says that a link works, which counts for more than an assumed threshold."""
    network = network_of(scenario)
    model = interference_of(network)
    assert isinstance(model, SinrInterference)
    alone_db = 10 * np.log10(np.maximum(model.signal_mw / model.noise_mw, 1e-300))
    for link in scenario.links:
        keys = [(link.source, link.target), (link.target, link.source)][: 1 + link.two_way]
        directions = [network.link_index[*ends, link.flavor] for ends in keys]
        stated = link.HasField("min_sinr_db")
        if not stated and (model.tolerance_mw[directions] < 0).any() and not link.wired:
            reachable_db = float(np.floor(alone_db[directions].min())) - _MARGIN_DB
            link.min_sinr_db = max(reachable_db, -limits.MAX_DECIBELS)
            what = "links too weak for --min-sinr, given a threshold that they meet"
            survey.mended.add(what, link_label(link.source, link.target))
