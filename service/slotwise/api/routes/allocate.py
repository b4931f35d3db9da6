"""One slot with no state, and the policies."""

from slotwise import wire
from slotwise.api.route import TheService, abandonable, wire_router
from slotwise.library import answer
from slotwise.policies.catalogue import is_ours, known_policies
from slotwise.runtime.live import MOST_INLINE_ENTRIES
from slotwise.wire.policies import PolicyList, resolve_policy

router = wire_router("one slot", "/v1")


@router.post("/allocate")
@abandonable
async def allocate(service: TheService, body: wire.AllocateRequest) -> wire.Allocation:
    """Schedule one slot. Nothing is remembered."""
    policy = resolve_policy(body.policy)
    large = len(body.users) * body.carrier.resolve().subcarriers > MOST_INLINE_ENTRIES
    if not (policy.slow or large):
        return answer(body, policy)
    # It may run for minutes, and only a process can be stopped.
    if policy.slow and large and is_ours(type(policy)):
        return await service.solvers.in_process(answer, body, policy)
    return await service.solvers.in_thread(answer, body, policy)


@router.get("/policies")
async def list_policies() -> PolicyList:
    """Each policy, with its options and whether it needs a cell."""
    return PolicyList(policies=[wire.PolicyInfo.of(kind) for kind in known_policies().values()])
