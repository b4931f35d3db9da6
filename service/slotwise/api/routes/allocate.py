"""One slot with no state, and the policies."""

from time import perf_counter

from slotwise import wire
from slotwise.api.route import TheService, wire_router
from slotwise.cells.running import check_demands, run_policy
from slotwise.policies.catalogue import known_policies
from slotwise.policies.policy import Policy
from slotwise.runtime.live import is_quick, microseconds_since
from slotwise.wire.policies import PolicyList, resolve_policy

router = wire_router("one slot", "/v1")


@router.post("/allocate")
async def allocate(service: TheService, body: wire.AllocateRequest) -> wire.Allocation:
    """Schedule one slot. Nothing is remembered."""
    policy = resolve_policy(body.policy)
    if is_quick(policy, len(body.users), body.carrier.resolve().subcarriers):
        return answer(body, policy)
    return await service.solvers.in_thread(answer, body, policy)


def answer(request: wire.AllocateRequest, policy: Policy) -> wire.Allocation:
    slot, ids = request.resolve(), request.ids
    if not policy.needs_cell():
        check_demands(policy, ids, slot.curves)
    start = perf_counter()
    result = run_policy(policy, slot)
    solve_us = microseconds_since(start)
    return wire.Allocation.of(
        result, ids, slot.carrier, request.seconds, policy=policy.name, solve_us=solve_us
    )


@router.get("/policies")
async def list_policies() -> PolicyList:
    """Each policy, with its options and whether it needs a cell."""
    return PolicyList(policies=[wire.PolicyInfo.of(kind) for kind in known_policies().values()])
