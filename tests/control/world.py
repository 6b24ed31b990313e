"""A controller with its store, planner and agents, all in one process and on a made-up clock."""

from collections import defaultdict
from datetime import UTC, datetime

from jrcas.v1 import mesh_service_pb2 as pb
from jrcasd.control.controller import OTHER_END_SECONDS, Controller
from jrcasd.control.publishing.forwarding import node_tables
from jrcasd.control.rollout.holders import Caller
from jrcasd.control.rules import Rules
from jrcasd.control.state.declared import Declared
from jrcasd.control.status import status_of
from jrcasd.engine.engine import Engine
from jrcasd.planning.options import Options
from tests.control.planners import Foreground, Shuffler
from tests.support import scenarios


class Agent:
    def __init__(self):
        self.table = None  # in force
        self.is_connected = False
        self.caller, self.holder = Caller(), None
        self.inbox, self.answers, self.received = [], [], []


class World:
    """Nothing happens by itself. `watch` is called whenever a table comes into force."""

    def __init__(self, scenario=None, planner=None, **rules):
        self.rules = Rules(**{"search_seconds": 0, "flap_hold_seconds": 0, **rules})
        self.now, self.epoch, self.records = 0.0, 1, {}
        self.agents, self.stalled, self.jobs = defaultdict(Agent), set(), []
        self.planner = planner or Shuffler()
        self.watch = lambda: None
        self.restart()
        if scenario is not None:
            self.apply(scenario)

    def restart(self, new_epoch=False):
        """As after kill -9: what no step has saved is lost."""
        self.epoch += new_epoch
        self.controller = Controller(self.rules, dict(self.records), self.epoch, self.now)
        if not new_epoch:  # after a takeover the planner does it
            self.controller.publisher.take_up_plan()
        self.background = Foreground()
        self.engine = Engine(Options(), 0.02, self.planner, self.background)
        for agent in self.agents.values():
            agent.is_connected = False
        self.step()

    def step(self, deliver=True):
        self.saved = batch = self.controller.step(self.now)
        self._assert_tallies()
        for key in batch.deletes:
            self.records.pop(key, None)
        self.records |= batch.puts
        for issued in batch.tables if deliver else ():
            self.agents[issued.node].inbox.append(issued.message())
            self.agents[issued.node].received.append(issued.message())
        return batch

    def wait(self, seconds):
        self.step()
        self.now += seconds
        self.step()

    def plan(self):
        """Runs the next job, if there is one."""
        if job := self.controller.publisher.next_job(self.now + 2 * OTHER_END_SECONDS):
            self.jobs.append(job.kind)
            self.finish(job)
        return job

    def finish(self, job):
        self.outcome = self.engine.run(job)
        self.controller.publisher.finish(self.outcome, self.now, datetime.now(UTC))

    def apply(self, scenario):
        declared = Declared.checked(scenarios.scenario(scenario))
        self.controller.declare(declared, "scenario applied", self.now)

    def report(self, name, *targets, capacity=10, losses=(), links=(), **node):
        more = [{"source": name, "target": each, "capacity_mbps": capacity} for each in targets]
        report = pb.ReportTopologyRequest(
            node={"id": name, **node}, links=[*links, *more], path_losses=losses
        )
        return self.controller.report_topology(report, self.now)

    def ask(self, name, *demands):
        report = pb.ReportDemandsRequest(node=name, demands=demands)
        return self.controller.report_demands(report, self.now)

    def connect(self, *names, claim=True):
        for name in names:
            agent = self.agents[name]
            request = pb.SubscribeRequest(node=name, in_force=agent.table if claim else None)
            claimed = self.controller.claim_of(request)
            agent.holder = self.controller.connect(name, claimed, self.now, agent.caller)
            agent.is_connected, agent.inbox = True, []

    def disconnect(self, *names):
        for name in names:
            self.controller.disconnect(name, self.agents[name].holder, self.now)
            self.agents[name].is_connected = False

    def take(self, name, error=""):
        """The agent deals with its oldest table. Its answer is then on the way."""
        agent = self.agents[name]
        table = agent.inbox.pop(0)
        if agent.table:
            assert (table.epoch, table.version) >= (agent.table.epoch, agent.table.version)
        if not error:
            agent.table = table
            self.watch()
        answer = pb.AcknowledgeRequest(node=name, version=table.version, epoch=table.epoch)
        answer.error = error
        agent.answers.append(answer)

    def answer(self, name, at=0):
        agent = self.agents[name]
        self.controller.acknowledge(agent.answers.pop(at), self.now, agent.caller)

    def round(self, error=""):
        """Returns whether anything happened."""
        is_busy, revision = bool(self.plan()), self.controller.revision
        is_busy |= bool(self.step().tables) or self.controller.due_at <= self.now
        is_busy |= self.controller.revision != revision
        for name, agent in self.agents.items():
            if agent.is_connected and name not in self.stalled:
                while agent.inbox:
                    self.take(name, error)
                while agent.answers:
                    self.answer(name)
                    is_busy = True
        return is_busy

    def settle(self, error=""):
        assert any(not self.round(error) for _ in range(200)), "it never comes to rest"
        return self

    def start_all(self):
        self.settle().connect(*(node.id for node in self.scenario.nodes))
        return self.settle()

    @property
    def scenario(self):
        return self.step().snapshot.scenario()

    @property
    def links(self):
        return {(link.source, link.target): link.capacity_mbps for link in self.scenario.links}

    @property
    def published(self):
        return self.controller.publisher.published.plan

    @property
    def status(self):
        return status_of(self.controller, with_nodes=True)

    def node(self, name):
        return next(node for node in self.status.nodes if node.id == name)

    def _assert_tallies(self):
        """What the controller keeps up by changes must equal a fresh count."""
        mesh, rollout = self.controller.mesh, self.controller.rollout
        assert self.controller.never_connected == len(mesh.parts.keys() - rollout.states.keys())
        tables = rollout.goals.targets.values()
        wanted = {link: airtime for table in tables for link, airtime in table.airtime.items()}
        assert rollout._cells.wanted == wanted

    def assert_plan_in_force(self):
        assert self.controller.is_settled
        for name, planned in node_tables(self.scenario, self.published).items():
            if self.agents[name].is_connected:
                assert content(self.agents[name].table) == content(planned), name


def content(table):
    entries = sorted(each.SerializeToString() for each in [*table.slots, *table.forwarding])
    entries += [each.SerializeToString() for each in table.tunings]
    entries += sorted(table.next_hop_radios.items())
    return table.frame, entries, sorted(each.SerializeToString() for each in table.backups)


def cells(table, direction=pb.DIRECTION_TRANSMIT):
    """(peer, slot, channel)"""
    return {
        (each.peer, slot, each.channel)
        for each in (table.slots if table else ())
        if each.direction == direction
        for slot in each.slots
    }
