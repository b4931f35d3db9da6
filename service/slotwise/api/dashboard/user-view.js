// A user's page: how it stands, why it was not served, and its charts. It follows the cell, or shows a range of slots.
import { asked, linkTo, queryOf } from "./address.js";
import { byId, element, fill, say } from "./dom.js";
import { Source, cellPath, get } from "./service.js";
import { flowCharts, linkCharts } from "./user-charts.js";
import { UserHistory } from "./user-history.js";
import { userRows } from "./user-table.js";
import { counted, duration } from "./words.js";

const REST_MS = 400; // By default a cell keeps one second of 0.5 ms slots.
const FEEDBACK_SLOTS = 128; // So many are read again, for the feedback that has come on them.
const MOST_CHARTED_FLOWS = 4;
let kept = null; // What has been read of the last user shown. It outlasts a change of the flow or the range.

export class UserView {
  name = "user";
  #stats = null;
  #drawn = null;
  #explained = null; // The reply whose words are shown.

  constructor(address) {
    const { cell, user, first, last } = (this.address = address);
    this.isLive = !first && !last;
    if (kept?.cell !== cell || kept.user !== user)
      kept = { cell, user, history: new UserHistory(), slot: null };
    this.kept = kept;
    const take = ({ value }) => value && this.#take(value);
    this.source = new Source(() => this.#read(), { take, restMs: this.isLive ? REST_MS : undefined });
    byId("first").value = first ?? "";
    byId("last").value = last ?? "";
    Object.assign(byId("follow"), {
      hidden: this.isLive,
      href: linkTo({ ...address, first: null, last: null }),
    });
  }

  #read() {
    const { cell, user, first, last } = this.address;
    const reached = this.source.value ? this.kept.history.last : null;
    const range = this.isLive ? { first: reached && Math.max(reached - FEEDBACK_SLOTS, 0) } : { first, last };
    return get(`${cellPath(cell, "users", user, "history")}?${queryOf(range)}`);
  }

  // A range keeps its fullest explanation while its slots leave the cell's history.
  #take(reply) {
    this.kept.history.add(reply);
    if (this.isLive || reply.slot.length >= (this.#explained?.slot.length ?? 0)) this.#explained = reply;
  }

  poll(stats) {
    // Slot numbers fall when a cell is reset, and what was read before then is of other slots.
    if ((stats.slot ?? -1) < (this.kept.slot ?? -1))
      [this.kept.history, this.#explained] = [new UserHistory(), null];
    this.kept.slot = stats.slot;
    if (stats.users.some((user) => user.id === this.address.user)) this.source.poll();
  }

  // What the cell lacks of that which the address names, or "".
  lacks(stats) {
    const { user: id, flow } = this.address;
    const user = stats.users.find((each) => each.id === id);
    if (!user) return `The cell has no user "${id}".`;
    return flow && !user.flows?.some((each) => each.id === flow) ? `The user has no flow "${flow}".` : "";
  }

  show(cell, stats) {
    const user = stats.users.find((each) => each.id === this.address.user);
    const back = element("a", { href: linkTo({ cell: stats.id }) }, stats.id);
    fill(byId("title"), [back, element("span", {}, ` › ${user.id}`)]);
    say("subtitle", stats.slot == null ? "" : `slot ${stats.slot}`);
    say("trouble", "");
    fill(byId("own-rows"), userRows(user, stats));
    say(
      "history-fault",
      this.source.isStale ? `The history cannot be read: ${this.source.fault}.` : "",
      "bad",
    );
    if (this.#drawn === this.source.at && this.#stats === stats) return;
    [this.#drawn, this.#stats] = [this.source.at, stats];
    this.#showHistory(user);
  }

  #showHistory(user) {
    const { history } = this.kept;
    const read = history.between(Number(this.address.first || 0), Number(this.address.last || Infinity));
    say("history-note", this.#noteOn(read));
    if (!read) return fill(byId("user-charts"), []);
    const flows = user.flows?.filter((flow) => !this.address.flow || flow.id === this.address.flow) ?? [user];
    const section = (heading, words, charts) =>
      element(
        "section",
        {},
        element("h3", {}, heading),
        ...words,
        element("div", { className: "charts" }, ...charts),
      );
    const ofFlow = (flow) => {
      const id = user.flows ? flow.id : null;
      return section(id === null ? "Traffic" : `Flow "${id}"`, this.#why(id), flowCharts(read, id, flow));
    };
    const more = flows.length - MOST_CHARTED_FLOWS;
    fill(byId("user-charts"), [
      ...flows.slice(0, MOST_CHARTED_FLOWS).map(ofFlow),
      element(
        "p",
        {},
        more > 0 ? `It has ${counted(more, "more flow")}. Choose one in the table to see its charts.` : "",
      ),
      section("Link", [], linkCharts(read, user)),
    ]);
  }

  #why(flow) {
    const reply = this.#explained;
    const found = reply?.first == null ? null : reply.why.find((each) => (each.flow ?? null) === flow);
    return found
      ? [element("p", { className: "why" }, `Slots ${reply.first} to ${reply.last}: ${found.text}.`)]
      : [];
  }

  #noteOn(read) {
    const reply = this.source.value;
    const outside = this.isLive ? "" : reply?.note;
    if (!read) return reply ? (reply.note ?? "The history has no slot of this user in that range.") : "";
    const seconds = this.kept.history.slotSeconds;
    return [
      outside,
      outside && read.from < (reply.first ?? Infinity)
        ? "The charts also have what this page read earlier."
        : "",
      `The charts cover ${duration((read.to - read.from) * seconds)} of slots, in steps of ${counted(read.step, "slot")}.`,
      read.gaps.length ? "Shaded slots had left the cell's history before this page could read them." : "",
    ]
      .filter(Boolean)
      .join(" ");
  }
}

byId("range").onsubmit = (event) => {
  event.preventDefault();
  location.hash = linkTo({ ...asked(), first: byId("first").value, last: byId("last").value });
};
