"""One slot with no state, and the policies."""

from slotwise import wire
from slotwise.api.route import TheService, wire_router
from slotwise.library import answer
from slotwise.policies.catalogue import known_policies
from slotwise.runtime.live import is_quick
from slotwise.wire.policies import PolicyList, resolve_policy

router = wire_router("one slot", "/v1")


@router.post("/allocate")
async def allocate(service: TheService, body: wire.AllocateRequest) -> wire.Allocation:
    """Schedule one slot. Nothing is remembered."""
    policy = resolve_policy(body.policy)
    if is_quick(policy, len(body.users), body.carrier.resolve().subcarriers):
        return answer(body, policy)
    return await service.solvers.in_thread(answer, body, policy)


@router.get("/policies")
async def list_policies() -> PolicyList:
    """Each policy, with its options and whether it needs a cell."""
    return PolicyList(policies=[wire.PolicyInfo.of(kind) for kind in known_policies().values()])
