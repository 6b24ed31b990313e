// The lists beside the map. Each puts first what needs attention most.

const ROWS_AT_ONCE = 100;
let rowLimit = ROWS_AT_ONCE;

function demandRows() {
  const standing = (demand) => demand.share.toFixed(6) - 2 * Boolean(demand.missed);
  return [...state.mesh.demands].sort((a, b) => standing(a) - standing(b)).map((demand) => ({
    key: demand.id,
    amount: rateOf(demand.route.rate_mbps, demand.asked_mbps),
    part: demand.share,
    note: (demand.missed && `guarantee missed: ${demand.missed}`) || demand.route.unserved_reason
      || `${endName(demand.source)} → ${endName(demand.target)}`,
    warn: !demand.share || demand.missed,
  }));
}

function nodeNote(node) {
  const status = nodeStatus(node);
  const rollout = state.status && NODE_STATES[status?.state ?? "in_sync"];
  return [node.gateway && "gateway", counted(node.radios, "radio"), status?.drained && "drained", rollout]
    .filter(Boolean).join(" · ");
}

function nodeRows() {
  const urgency = (node) => 2 * isTroubled(node) + node.busy;
  return [...state.mesh.nodes].sort((a, b) => urgency(b) - urgency(a)).map((node) => ({
    key: node.id,
    amount: `${percent(node.busy)} busy`,
    part: node.busy,
    note: nodeNote(node),
    warn: isTroubled(node),
  }));
}

function bottleneckRows() {
  return (state.bottlenecks ?? []).map(({ description, weight }) => (
    { key: description, amount: percent(weight), part: weight, note: "", prose: true }));
}

const LISTS = { demands: demandRows, nodes: nodeRows, bottlenecks: bottleneckRows };

function rowButton(row) {
  const { list, chosen } = state;
  return html("button", {
    class: row.prose ? "row prose" : "row",
    tabindex: -1,
    "data-key": row.key,
    "aria-pressed": chosen?.list === list && chosen.key === row.key,
    onclick: () => choose(list, row.key),
  },
  html("span", { class: "title" }, row.key),
  html("span", {}, row.amount),
  meter(row.part),
  row.note && html("span", { class: row.warn ? "note warn" : "note" }, row.note));
}

function listFooter(count, filtered) {
  if (count > rowLimit) {
    return html("button", { class: "link", onclick: showMore }, `Show more (${whole.format(count - rowLimit)} left)`);
  }
  if (count) return "";
  if (filtered) return "Nothing matches.";
  return state.list === "bottlenecks" ? noBottleneckNote() : "None.";
}

function noBottleneckNote() {
  if (state.mesh.demands.every((demand) => demand.share > IN_FULL)) return "Nothing: every demand gets all that it asks.";
  return state.bottlenecks ? "No radio, link or area limits the objective." : "Not worked out yet.";
}

function showMore() {
  rowLimit += ROWS_AT_ONCE;
  showLists();
}

function showLists() {
  const tabs = { demands: "Demands", nodes: "Nodes", bottlenecks: "Bottlenecks" };
  refill(byId("tabs"), choices(tabs, state.list, (list) => {
    rowLimit = ROWS_AT_ONCE;
    update({ list });
  }));
  const wanted = byId("filter").value.trim().toLowerCase();
  const rows = LISTS[state.list]().filter((row) => `${row.key} ${row.note}`.toLowerCase().includes(wanted));
  const parent = byId("rows");
  refill(parent, rows.slice(0, rowLimit).map(rowButton));
  // The list is one stop for Tab.
  const stop = parent.querySelector(":focus") ?? parent.querySelector("[aria-pressed=true]") ?? parent.firstChild;
  if (stop) stop.tabIndex = 0;
  refill(byId("more"), listFooter(rows.length, wanted));
}

function listenToLists() {
  const rows = byId("rows");
  byId("filter").addEventListener("input", () => state.mesh && showLists());
  byId("filter").addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    event.preventDefault();
    rows.firstChild?.focus();
    if (event.key === "Enter") rows.firstChild?.click();
  });
  rows.addEventListener("focusin", (event) => {
    for (const row of rows.children) row.tabIndex = row === event.target ? 0 : -1;
  });
  rows.addEventListener("keydown", (event) => {
    if (event.key === "ArrowDown" && !event.target.nextSibling) showMore();
    const { nextSibling, previousSibling } = document.activeElement;
    const moves = { ArrowDown: nextSibling, ArrowUp: previousSibling, Home: rows.firstChild, End: rows.lastChild };
    if (!Object.hasOwn(moves, event.key)) return;
    event.preventDefault();
    moves[event.key]?.focus();
  });
}
