// Who had which blocks in the recent slots, and the power on each in the last one.
import { linkTo } from "./address.js";
import { byId, element, fill, say, styled } from "./dom.js";
import { colour, counted, percent, sentence } from "./words.js";

const MOST_COLUMNS = 1000; // Of slot numbers, skipped ones included.
const MOST_NAMED = 8;
let shown = null;

const coloursOf = (ids, stats) => {
  const indexOf = new Map(stats.users.map((user, index) => [user.id, index]));
  return ids.map((id) => (indexOf.has(id) ? colour(indexOf.get(id)) : "gray")); // Gray has left the cell.
};

// A column for each slot number, and the carrier's first block at the bottom. A skipped slot stays transparent.
function paint(history, stats) {
  const first = Math.max(history.first, history.last - MOST_COLUMNS + 1);
  const canvas = Object.assign(byId("owners"), {
    width: history.last - first + 1,
    height: history.owner[0].length,
  });
  const [context, colours] = [canvas.getContext("2d"), coloursOf(history.users, stats)];
  const [idle, held] = [getComputedStyle(canvas).color, history.users.map(() => 0)];
  history.slot.forEach((slot, place) => {
    if (slot < first) return;
    history.owner[place].forEach((owner, block) => {
      context.fillStyle = owner < 0 ? idle : colours[owner];
      context.fillRect(slot - first, canvas.height - 1 - block, 1, 1);
      if (owner >= 0) held[owner] += 1;
    });
  });
  shown = { history, first, cell: stats.id };
  say("owners-first", `slot ${first}`);
  say("owners-last", `slot ${history.last}`);
  const total = canvas.height * history.slot.filter((slot) => slot >= first).length;
  showLegend(
    history.users.map((id, index) => ({ id, colour: colours[index], share: held[index] / total })),
    stats,
  );
}

function showLegend(users, stats) {
  const holders = users.filter((user) => user.share).sort((a, b) => b.share - a.share);
  const named = holders.slice(0, MOST_NAMED).map(({ id, colour: background, share }) => {
    const link = element("a", { href: linkTo({ cell: stats.id, user: id }) }, id);
    return element("span", {}, styled("swatch", { background }), link, ` ${percent(share)}`);
  });
  const others = holders.length > MOST_NAMED ? [`and ${counted(holders.length - MOST_NAMED, "other")}`] : [];
  const keys = Object.entries({ idle: "unused or reserved", skipped: "slot not sent" }).map(([name, words]) =>
    element("span", {}, styled(`swatch ${name}`, {}), words),
  );
  fill(byId("owners-legend"), [...named, ...others.map((text) => element("span", {}, text)), ...keys]);
}

// `source` reads the cell's history.
export function showBlocks(source, stats) {
  const history = source.value;
  const isDrawable = Boolean(history?.slot.length) && !source.isStale;
  say("no-blocks", isDrawable ? "" : sentence(source.fault) || (history?.note ?? ""));
  byId("blocks").hidden = !isDrawable;
  if (isDrawable && shown?.history !== history) paint(history, stats);
}

export function showPower(reply, stats) {
  byId("last-slot").hidden = !reply;
  if (!reply) return;
  const canvas = Object.assign(byId("power"), { width: reply.owner.length }); // This clears it.
  const [context, colours] = [canvas.getContext("2d"), coloursOf(reply.users, stats)];
  const highest = Math.max(...reply.power_w);
  reply.owner.forEach((owner, block) => {
    if (owner < 0) return;
    context.fillStyle = colours[owner];
    context.fillRect(block, canvas.height, 1, (-canvas.height * reply.power_w[block]) / highest);
  });
}

function pointedAt({ target: canvas, offsetX, offsetY }) {
  const slot = shown.first + Math.floor((canvas.width * offsetX) / canvas.clientWidth);
  const block = canvas.height - 1 - Math.floor((canvas.height * offsetY) / canvas.clientHeight);
  const owners = shown.history.owner[shown.history.slot.indexOf(slot)];
  return { slot, block, wasSent: Boolean(owners), user: shown.history.users[owners?.[block]] };
}

byId("owners").onpointermove = (event) => {
  const { slot, block, wasSent, user } = pointedAt(event);
  event.target.title = wasSent
    ? `Slot ${slot}, block ${block}: ${user ?? "unused or reserved"}`
    : `Slot ${slot} was not sent`;
};
byId("owners").onclick = (event) => {
  const { user } = pointedAt(event);
  if (user !== undefined) location.hash = linkTo({ cell: shown.cell, user });
};
