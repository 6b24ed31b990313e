// The panel under the map: all about the chosen demand, node or bottleneck.

const ADVICE = {
  radios: "Another radio here, or a way around this node, may relieve it.",
  gateway: "Another radio here, or another gateway, may relieve it.",
  area: "These links take turns. Another channel, or a cable in place of one of them, may relieve them.",
  link: "A higher rate on this link may relieve it.",
  table: "Room for more cells, or a shorter frame, may relieve it.",
  frame: "Each link's need is rounded up to whole slots. A longer frame wastes less, and adds delay.",
};

function head(title, ...notes) {
  return html("div", { class: "head" }, html("h2", {}, title),
    html("span", { class: "note" }, notes.filter(Boolean).join(" · ")));
}

function nodeButton(id) {
  return html("button", { class: "link", "data-key": id, onclick: () => choose("nodes", id) }, id);
}

const joined = (items, separator) => items.flatMap((item, at) => (at ? [separator, item] : [item]));

function guaranteeNote({ guaranteed_mbps: mbps, max_delay_ms: limit, missed }) {
  const terms = [mbps > 0 && rate(mbps), limit !== null && `at most ${digits.format(limit)} ms`].filter(Boolean).join(", ");
  if (missed) return html("p", { class: "warn" }, `Guarantee missed (${terms}): ${missed}`);
  return html("p", { class: "note" }, `Guarantee kept: ${terms}`);
}

function demandDetail(demand) {
  const { id, source, target, asked_mbps: askedMbps, share, route } = demand;
  const paths = [...route.paths].sort((a, b) => b[1] - a[1]).map(([nodes, mbps]) =>
    [rate(mbps), nodes.length - 1, joined(nodes.map((node) => nodeButton(endName(node))), " → ")]);
  return [
    head(id, `${endName(source)} → ${endName(target)}`, `${rateOf(route.rate_mbps, askedMbps)} (${percent(share)})`,
      route.worst_delay_ms && `worst delay ${digits.format(route.worst_delay_ms)} ms`),
    demand.hasGuarantee && guaranteeNote(demand),
    route.unserved_reason && html("p", { class: "warn" }, `Unserved: ${route.unserved_reason}`),
    route.limited_reason && html("p", { class: "warn" }, `Limited: ${route.limited_reason}`),
    paths.length > 0 && table(["Rate", "Hops", "Path"], paths),
  ];
}

function nodeDetail(node) {
  const { contended } = state.mesh;
  const grants = grantsAt(node);
  const status = nodeStatus(node);
  const rows = grants.map((grant) => [
    node.radio_names[grant.radio] ? `${grant.radio} (${node.radio_names[grant.radio]})` : grant.radio,
    [grant.sends ? "to " : "from ", nodeButton(endName(grant.peer)), grant.flavor && ` (${grant.flavor})`],
    [swatch(channelColour(grant.channel)), grant.channel],
    contended ? (grant.airtime ? percent(grant.airtime) : "spare") : slotList(grant.slots),
  ]);
  const loads = node.links.filter((link) => link.load_mbps).sort((a, b) => b.load_mbps - a.load_mbps).map((link) => [
    `${endName(link.source)} → ${endName(link.target)}${link.flavor && ` (${link.flavor})`}`,
    rate(link.load_mbps),
    `${rate(link.capacity_mbps)}${link.wired ? ", cable" : ""}`,
  ]);
  return [
    head(node.id, nodeNote(node), `${percent(node.busy)} busy`, !contended && counted(node.cells, "cell")),
    status?.rejection && html("p", { class: "warn" }, `Rejected its table: ${status.rejection}`),
    status?.waiting.map((reason) => html("p", { class: "note" }, reason)),
    !contended && slotGrid(node, grants, byId("detail").clientWidth - 46),
    rows.length > 0 && table(["Radio", "Peer", "Channel", contended ? "Airtime" : "Slots"], rows),
    loads.length > 0 && table(["Link", "Load", "Capacity"], loads),
  ];
}

function bottleneckDetail({ kind, description, weight, nodes }) {
  return [
    head(description, `${percent(weight)} of the limit`),
    html("p", {}, `${ADVICE[kind]} The command “jrcasd explain” plans such upgrades and says what each gains.`),
    html("p", {}, joined(nodes.map(nodeButton), ", ")),
  ];
}

function overview() {
  const rows = (state.bottlenecks ?? []).slice(0, 5).map(({ description, weight }) => [
    percent(weight),
    html("button", { class: "link", "data-key": description, onclick: () => choose("bottlenecks", description) }, description),
  ]);
  return [
    head("What limits this mesh", `choose a demand for its paths, or a node for its ${state.mesh.contended ? "channels" : "slots"}`),
    rows.length ? table(["Weight", "Bottleneck"], rows) : html("p", {}, noBottleneckNote()),
  ];
}

function showDetail() {
  const item = chosenItem();
  const details = { demands: demandDetail, nodes: nodeDetail, bottlenecks: bottleneckDetail };
  refill(byId("detail"), item ? details[state.chosen.list](item) : overview());
}
