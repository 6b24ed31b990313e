// What is on show, and what is worked out from it once for each plan.

const state = {
  mesh: null,
  bottlenecks: null, // until they are known
  status: null, // only from a daemon
  chosen: null, // { list, key }
  list: "demands",
  layout: null,
  colouring: null,
  channel: null, // the only one drawn
  theme: readTheme(),
};

const NODE_STATES = {
  in_sync: "in sync",
  updating: "updating",
  rejecting: "rejects its table",
  disconnected: "disconnected",
  down: "down",
  never_connected: "never connected",
};
const IN_FULL = 0.9999;
const TROUBLED = new Set(["rejecting", "disconnected", "down"]);

// A span is all the links between two nodes: one line on the map.
const spanKey = (first, second) => `${Math.min(first, second)} ${Math.max(first, second)}`;

function meshOf(view) {
  const { slots, reserved_slots: reserved } = view.frame;
  const sendingPart = view.contended ? 1 : 1 - view.frame.guard_microseconds / view.frame.slot_microseconds;
  // Under contention a grant's airtime stands in for its cells.
  const cellsOf = (grant) => (view.contended ? grant.airtime : grant.slots.length);
  const nodes = view.nodes.map((node, index) => ({ ...node, index, links: [], cells: 0 }));
  const spans = new Map();
  for (const link of view.links) {
    const key = spanKey(link.source, link.target);
    if (!spans.has(key)) {
      spans.set(key, { key, ends: [link.source, link.target], mbps: 0, busy: 0, cells: new Map(), wired: true });
    }
    const span = spans.get(key);
    span.mbps += link.load_mbps;
    span.wired &&= link.wired;
    if (link.load_mbps) span.busy += link.load_mbps / link.capacity_mbps / (link.wired ? 1 : sendingPart);
    for (const grant of link.grants) {
      span.cells.set(grant.channel, (span.cells.get(grant.channel) ?? 0) + cellsOf(grant));
    }
    for (const end of span.ends) {
      nodes[end].links.push(link);
      nodes[end].cells += sum(link.grants, cellsOf);
    }
  }
  for (const node of nodes) node.busy = node.cells / (node.radios * (view.contended ? 1 : slots - reserved));
  const demands = view.demands.map((demand) => ({
    ...demand,
    share: demand.asked_mbps ? demand.route.rate_mbps / demand.asked_mbps : 1,
    hasGuarantee: demand.guaranteed_mbps > 0 || demand.max_delay_ms !== null,
    missed: demand.route.guarantee_missed,
  }));
  return {
    ...view,
    nodes,
    demands,
    spans: [...spans.values()].sort((a, b) => a.mbps - b.mbps),
    nodeById: new Map(nodes.map((node) => [node.id, node])),
    demandById: new Map(demands.map((demand) => [demand.id, demand])),
  };
}

const endName = (index) => state.mesh.nodes[index]?.id ?? "any gateway";
const nodeStatus = (node) => state.status?.nodeById.get(node.id);
const isTroubled = (node) => TROUBLED.has(nodeStatus(node)?.state);

function channelColour(channel) {
  const colours = state.theme.channels;
  return colours[state.mesh.channels.indexOf(channel) % colours.length];
}

function chosenItem() {
  const { list, key } = state.chosen ?? {};
  if (list === "demands") return state.mesh.demandById.get(key);
  if (list === "nodes") return state.mesh.nodeById.get(key);
  return state.bottlenecks?.find((bottleneck) => bottleneck.description === key);
}

// The part of the map that the chosen item concerns, or null.
function highlight() {
  const item = chosenItem();
  if (!item) return null;
  const indexOf = (id) => state.mesh.nodeById.get(id)?.index ?? -1;
  let hops, marked;
  if (state.chosen.list === "demands") {
    hops = item.route.paths.flatMap(([nodes, mbps]) => nodes.slice(1).map((to, at) => [nodes[at], to, mbps]));
    marked = [item.source, item.target, ...item.route.paths.flatMap(([nodes]) => [nodes[0], nodes.at(-1)])];
  } else if (state.chosen.list === "nodes") {
    hops = item.links.map((link) => [link.source, link.target]);
    marked = [item.index];
  } else {
    hops = item.links.map((ends) => ends.map(indexOf));
    marked = item.nodes.map(indexOf);
  }
  const known = (indexes) => new Set(indexes.filter((index) => index >= 0));
  return {
    marked: known(marked),
    nodes: known([...marked, ...hops.flatMap(([from, to]) => [from, to])]),
    spans: new Set(hops.map(([from, to]) => spanKey(from, to))),
    arrows: state.chosen.list === "demands" ? hops : [],
  };
}
