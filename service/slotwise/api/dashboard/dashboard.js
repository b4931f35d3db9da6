// Polls the service, one request at a time, and rests for longer the more a round has cost it.
import { showCell } from "./cell.js";
import { cellAt, rankedCells, showFleet, takeOverview } from "./fleet.js";
import { byId, say } from "./text.js";

const LEAST_REST_MS = 1000;
const MOST_REST_MS = 8000;
const REST_MS_AN_ITEM = 4; // For each cell in the overview, and each user and flow of the chosen cell.
const REST_FOR_A_WAIT = 4; // Times as long as the replies took, which is long when the service is busy.

const view = { followed: null, stats: null, slot: null, allUsers: false, wake: () => {} };
const askedId = () => new URLSearchParams(location.hash.slice(1)).get("cell");
const chosenId = () => askedId() ?? view.followed;

async function get(path) {
  const key = sessionStorage.getItem("key");
  const reply = await fetch(path, { headers: key ? { Authorization: `Bearer ${key}` } : {} });
  byId("key-form").hidden = reply.status !== 401;
  if (reply.status === 404) return null;
  if (!reply.ok) throw new Error((await reply.json().catch(() => ({}))).detail ?? `HTTP ${reply.status}`);
  return reply.json();
}

function draw() {
  const id = chosenId();
  showFleet(rankedCells(), id);
  byId("cell").hidden = view.stats?.id !== id;
  if (!byId("cell").hidden) showCell(cellAt(id), view.stats, view.slot, view.allUsers);
}

// Gives the number of cells, users and flows that were read.
async function look() {
  const overview = await get("v1/dashboard");
  takeOverview(overview);
  const cells = rankedCells();
  if (!cells.some((cell) => cell.id === view.followed)) view.followed = cells[0]?.id ?? null;
  const id = chosenId();
  const path = `v1/cells/${encodeURIComponent(id)}`;
  let [stats, slot] = [null, null];
  try {
    stats = id === null ? null : await get(`${path}/stats`);
    slot = stats?.slot == null ? null : await get(`${path}/slots/last`);
    byId("gone").hidden = askedId() === null || stats !== null;
  } finally {
    Object.assign(view, { stats, slot });
    draw(); // One cell that cannot be read does not hide the others.
  }
  if (overview.stored) say("status", "Live");
  else say("status", "The store is down", "bad");
  return cells.length + (stats?.users ?? []).reduce((count, user) => count + 1 + (user.flows?.length ?? 0), 0);
}

async function poll() {
  for (;;) {
    const [started, id] = [performance.now(), askedId()];
    let items = 0;
    try {
      if (!document.hidden) items = await look();
    } catch (error) {
      say("status", error instanceof TypeError ? "The service does not answer" : error.message, "bad");
    }
    if (id !== askedId()) continue;
    const busy = Math.min(REST_FOR_A_WAIT * (performance.now() - started), MOST_REST_MS);
    await new Promise((wake) => setTimeout((view.wake = wake), Math.max(LEAST_REST_MS, REST_MS_AN_ITEM * items, busy)));
  }
}

byId("origin").textContent = location.origin;
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value);
  view.wake();
};
byId("find-cell").oninput = byId("find-user").oninput = draw;
byId("more-users").onclick = () => {
  view.allUsers = !view.allUsers;
  draw();
};
onhashchange = () => view.wake();
poll();
