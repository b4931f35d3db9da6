#include "rlc-discards.h"

#include <ns3/component-carrier-enb.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-enb-rrc.h>
#include <ns3/lte-radio-bearer-info.h>
#include <ns3/lte-rlc.h>
#include <ns3/node-list.h>
#include <ns3/node.h>
#include <ns3/object-map.h>

namespace ns3::slotwise {

namespace {

// Null for the scheduler of a secondary carrier, so that a packet is counted in one cell.
Ptr<LteEnbRrc> RrcOf(Ptr<FfMacScheduler> scheduler) {
    for (auto node = NodeList::Begin(); node != NodeList::End(); ++node)
        for (uint32_t device = 0; device < (*node)->GetNDevices(); ++device)
            if (const auto station = DynamicCast<LteEnbNetDevice>((*node)->GetDevice(device)))
                if (DynamicCast<ComponentCarrierEnb>(station->GetCcMap().at(0))->GetFfMacScheduler() ==
                    scheduler)
                    return station->GetRrc();
    return nullptr;
}

} // namespace

void WatchDiscards(Ptr<FfMacScheduler> scheduler, uint16_t rnti, uint8_t channel,
                   const std::function<void(uint32_t)> &note) {
    const Ptr<LteEnbRrc> rrc = RrcOf(scheduler);
    if (!rrc || !rrc->HasUeManager(rnti))
        return;
    ObjectMapValue bearers;
    rrc->GetUeManager(rnti)->GetAttribute("DataRadioBearerMap", bearers);
    for (auto entry = bearers.Begin(); entry != bearers.End(); ++entry) {
        const auto bearer = DynamicCast<LteDataRadioBearerInfo>(entry->second);
        if (bearer->m_logicalChannelIdentity == channel)
            bearer->m_rlc->TraceConnectWithoutContext(
                "TxDrop", Callback<void, Ptr<const Packet>>(
                              [note](Ptr<const Packet> packet) { note(packet->GetSize()); }));
    }
}

} // namespace ns3::slotwise
