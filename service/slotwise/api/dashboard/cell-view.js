// A cell's page: its load and troubles, its slices, its users with the troubled first, and its recent slots.
import { showBlocks, showPower } from "./blocks.js";
import { cellCharts } from "./cell-charts.js";
import { byId, element, fill, say } from "./dom.js";
import { firstOf, heldStill, search } from "./lists.js";
import { Source, cellPath, get } from "./service.js";
import { sliceRows } from "./slices.js";
import { cellTrouble, isOverloaded, userTrouble } from "./trouble.js";
import { linksOf, userRows } from "./user-table.js";
import { counted, load, rate, sentence, whole } from "./words.js";

const FIRST_USERS = 12;

export class CellView {
  name = "cell";
  #showsAll = false;
  #listed = []; // What the table was last made from. A thousand rows take too long to make every second.

  constructor({ cell }) {
    this.history = new Source(() => get(cellPath(cell, "history")));
    this.lastReply = new Source(() => get(cellPath(cell, "slots", "last")), {
      items: (reply) => reply.users.length,
    });
    byId("more-users").onclick = () => {
      this.#showsAll = !this.#showsAll;
      Source.onChange();
    };
  }

  poll(stats) {
    if (stats.slot == null) return;
    this.history.poll();
    this.lastReply.poll();
  }

  show(cell, stats) {
    fill(byId("title"), [element("span", {}, stats.id)]);
    const last = stats.slot == null ? "" : `, slot ${stats.slot}`;
    say(
      "subtitle",
      `${stats.policy}, ${counted(stats.users.length, "user")}, ${rate(stats.window_rate_bps)}${last}`,
    );
    const { why, level } = cellTrouble(cell);
    const overload = isOverloaded(stats)
      ? `the cell is overloaded: ${load(stats.load)} of its blocks are in use`
      : "";
    say("trouble", [why, overload].filter(Boolean).map(sentence).join(" "), overload ? "bad" : level);
    fill(byId("cell-charts"), cellCharts(cell, stats));
    byId("slicing").hidden = !stats.slices;
    fill(byId("slices"), sliceRows(cell, stats));
    this.#showUsers(stats);
    byId("recent").hidden = stats.slot == null;
    showBlocks(this.history, stats);
    showPower(this.lastReply.isStale ? null : this.lastReply.value, stats);
  }

  #showUsers(stats) {
    const text = byId("find-user").value;
    const from = [stats, text, this.#showsAll];
    if (from.every((each, index) => each === this.#listed[index])) return;
    this.#listed = from;
    const ranked = stats.users.map((user) => ({ id: user.id, user, ...userTrouble(user, stats) }));
    ranked.sort((a, b) => b.rank - a.rank);
    const namesOf = ({ user }) => [user, ...(user.flows ?? [])].flatMap((each) => [each.id, each.slice]);
    const found = search(heldStill(byId("users"), ranked), text, namesOf);
    const listed = this.#showsAll ? found : firstOf(found, FIRST_USERS, ({ user }) => linksOf(user, stats));
    fill(
      byId("users"),
      listed.flatMap(({ user }) => userRows(user, stats)),
    );
    byId("users").parentElement.hidden = !found.length;
    const none = ranked.length ? `No user, flow or slice matches "${text}".` : "The cell has no users.";
    say("no-users", found.length ? "" : none);
    const unseen = found.slice(FIRST_USERS).filter((each) => each.level === "bad").length;
    const showAll = `Show all ${whole(found.length)}${unseen ? ` (${whole(unseen)} more in trouble)` : ""}`;
    say("more-users", this.#showsAll ? "Show fewer" : showAll);
    byId("more-users").hidden = found.length <= FIRST_USERS;
  }
}
