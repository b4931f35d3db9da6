"""`slotwise why`: what happened to a user in a running service, in words."""

from typing import Annotated
from urllib.parse import quote

import httpx
import typer

from slotwise import wire
from slotwise.errors import InvalidInput, SlotwiseError, Unavailable
from slotwise.wire import arguments
from slotwise.wire.base import Named
from slotwise.wire.codec import decode, encode
from slotwise.wire.history import HistoryQuery

app = typer.Typer()


@app.command()
def why(
    cell: Annotated[str, typer.Argument(help="The cell's id.")],
    user: Annotated[str, typer.Argument(help="The user's id.")],
    flow: Annotated[str | None, typer.Option(help="Only this one of the user's flows.")] = None,
    first: Annotated[
        int | None, typer.Option(help="The first slot. The default is the oldest that is kept.")
    ] = None,
    last: Annotated[int | None, typer.Option(help="The last slot. The default is the latest.")] = None,
    url: Annotated[
        str, typer.Option(envvar="SLOTWISE_URL", help="The service's URL.")
    ] = "http://127.0.0.1:8000",
    api_key: Annotated[
        str | None, typer.Option(envvar="SLOTWISE_API_KEY", help="The service's full or read-only key.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print every slot, as the service gives them.")
    ] = False,
) -> None:
    """Say why a user got what it got in a cell's recent slots."""
    query = arguments.build(HistoryQuery, {"flow": flow, "first": first, "last": last})
    ids = Named.parse({"id": cell}).id, wire.User.parse({"id": user}).id
    # A dot is escaped too, or the id ".." would be taken as a step up the path.
    path = "/v1/cells/{}/users/{}/history".format(*(quote(each, safe="").replace(".", "%2E") for each in ids))
    history = _fetch(url, path, query, api_key)
    typer.echo(encode(history) if as_json else "\n".join(_lines(history)))


def _fetch(url: str, path: str, query: HistoryQuery, api_key: str | None) -> wire.UserHistory:
    if api_key is not None and not (api_key.isascii() and api_key.isprintable()):
        raise InvalidInput("--api-key: expected printable ASCII")
    headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
    try:
        with httpx.Client(base_url=url, headers=headers, timeout=30, trust_env=False) as http:
            reply = http.get(path, params=query.model_dump(exclude_none=True))
        if reply.is_success:
            return wire.UserHistory.parse(decode(reply.content))
        problem = wire.Problem.parse(decode(reply.content))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise Unavailable(f"no reply from {url}: {error}. Name the service with --url") from None
    except InvalidInput:
        raise Unavailable(
            f"{url} does not answer as a Slotwise service does (HTTP {reply.status_code})"
        ) from None
    raise SlotwiseError(problem.detail, problem.code)


def _lines(history: wire.UserHistory) -> list[str]:
    lines = [history.note] if history.note else []
    for each in history.why if history.slot else ():
        name = history.user if each.flow is None else f"{history.user}/{each.flow}"
        rows = [row for row, flow in enumerate(history.flow) if flow == each.flow]
        lines.append(f"{name}, slots {history.first} to {history.last}: {each.text}.")
        if rows:
            lines.append(f"  {_figures(history, rows)}.")
    return lines or [f"The cell scheduled no slot with {history.user} in that range."]


def _figures(history: wire.UserHistory, rows: list[int]) -> str:
    """What a flow got in these rows, and how it stood."""

    def known(column: list[float | None] | list[bool | None]) -> list[float]:
        return [value for row in rows if (value := column[row]) is not None]

    slots = history.slot[rows[-1]] - history.slot[rows[0]] + 1
    parts = [f"It was granted {sum(known(history.rate_bps)) / slots / 1e6:.3g} Mbit/s"]
    if demand_bps := sum(known(history.demand_bps)) / len(rows):
        parts[0] += f" against a demand of {demand_bps / 1e6:.3g}"
    if sinr_db := known(history.sinr_db):
        parts.append(f"Its SINR was {sum(sinr_db) / len(sinr_db):.1f} dB on average")
    if backlog := known(history.backlog_bytes):
        waited_ms = 1e3 * max(known(history.head_delay_s), default=0)
        parts.append(
            f"Its queue held up to {max(backlog):,.0f} bytes, which waited up to {waited_ms:,.1f} ms"
        )
    if acks := known(history.ack):
        parts.append(f"{len(acks) - sum(acks)} of its {len(acks)} blocks with feedback failed at first")
    return ". ".join(parts)
