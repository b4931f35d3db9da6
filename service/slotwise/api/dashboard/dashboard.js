// The page's loop. Drawing never waits for a reply, so the page can say when the service has gone quiet.
import { asked } from "./address.js";
import { CellView } from "./cell-view.js";
import { byId, fill, say } from "./dom.js";
import { noticeFor, rankedCells, showFleet } from "./fleet-view.js";
import { cellAt, pollFleet, serviceNow } from "./fleet.js";
import { Source, access, cellPath, get, useKey } from "./service.js";
import { tableHead } from "./user-table.js";
import { UserView } from "./user-view.js";

const POLL_MS = 100; // Between looks at which sources are due.
const DRAW_MS = 1000; // At the most, so that ages go on counting.

let followed = null; // The cell that is shown while the address names none.
let chosen = null; // {id, source of its statistics, address, view}
let drawnAt = -Infinity;

// A replica that does not hold a cell answers from its checkpoint, which is behind the holder's overview.
function statsSource(id) {
  const read = async () => {
    const reached = cellAt(id).line?.slot ?? -1;
    const stats = await get(cellPath(id, "stats"));
    return stats && { ...stats, isBehind: serviceNow().isShared && (stats.slot ?? -1) < reached };
  };
  return new Source(read, {
    items: (stats) => stats.users.flatMap((user) => [user, ...(user.flows ?? [])]).length,
  });
}

function choose(cells) {
  if (!cells.some((cell) => cell.id === followed)) followed = cells[0]?.id ?? null;
  const address = { cell: followed, ...asked() };
  if (!address.cell) return null;
  if (JSON.stringify(address) === JSON.stringify(chosen?.address)) return chosen;
  const source = chosen?.id === address.cell ? chosen.source : statsSource(address.cell);
  return {
    id: address.cell,
    source,
    address,
    view: address.user ? new UserView(address) : new CellView(address),
  };
}

// Why there is nothing to show of the chosen cell or user, or "" if there is or may soon be.
function absence({ id, source, view }) {
  if (source.value === null) return `There is no cell "${id}".`;
  if (source.value === undefined)
    return source.isStale && !access.needsKey ? `The cell "${id}" cannot be read: ${source.fault}.` : "";
  return view.lacks?.(source.value) ?? "";
}

function draw() {
  drawnAt = performance.now();
  const service = serviceNow();
  const cells = rankedCells(service);
  chosen = choose(cells);
  showFleet(cells, chosen?.id, service);
  const [stats, missing] = [chosen?.source.value, chosen ? absence(chosen) : ""];
  say("gone", missing);
  byId("chosen").hidden = !stats || Boolean(missing);
  if (byId("chosen").hidden) return;
  const cell = cellAt(chosen.id, service);
  const notice = noticeFor(cell, chosen.source);
  say("notice", notice);
  byId("chosen").classList.toggle("past", Boolean(notice));
  for (const name of ["cell", "user"]) byId(name).hidden = name !== chosen.view.name;
  chosen.view.show(cell, stats);
}

function tick() {
  if (document.hidden) return;
  if (performance.now() > drawnAt + DRAW_MS) draw();
  pollFleet();
  chosen?.source.poll();
  if (chosen?.source.value) chosen.view.poll(chosen.source.value);
}

Source.onChange = () => (drawnAt = -Infinity);
byId("origin").textContent = new URL(".", location).href.replace(/\/$/, "");
for (const head of document.querySelectorAll("thead")) fill(head, [tableHead()]);
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  useKey(byId("key").value.trim());
  byId("key").value = "";
};
byId("find-cell").oninput = byId("find-user").oninput = onhashchange = draw;
document.onvisibilitychange = tick;
setInterval(tick, POLL_MS);
tick();
