#include "traces.h"

#include <ns3/component-carrier-enb.h>
#include <ns3/integer.h>
#include <ns3/lte-enb-net-device.h>
#include <ns3/lte-enb-rrc.h>
#include <ns3/lte-radio-bearer-info.h>
#include <ns3/lte-rlc.h>
#include <ns3/lte-ue-net-device.h>
#include <ns3/lte-ue-power-control.h>
#include <ns3/node-list.h>
#include <ns3/node.h>
#include <ns3/object-map.h>
#include <ns3/simulator.h>

namespace ns3::slotwise {

namespace {

template <typename Device> std::vector<Ptr<Device>> AllDevices() {
    std::vector<Ptr<Device>> devices;
    for (auto node = NodeList::Begin(); node != NodeList::End(); ++node)
        for (uint32_t index = 0; index < (*node)->GetNDevices(); ++index)
            if (const auto device = DynamicCast<Device>((*node)->GetDevice(index)))
                devices.push_back(device);
    return devices;
}

struct Home {
    Ptr<LteEnbRrc> rrc; // Null for a secondary carrier, so that a packet is counted in one cell.
    uint16_t cellId = 0;
};

Home HomeOf(Ptr<FfMacScheduler> scheduler) {
    for (const auto &station : AllDevices<LteEnbNetDevice>())
        for (const auto &[index, carrier] : station->GetCcMap())
            if (DynamicCast<ComponentCarrierEnb>(carrier)->GetFfMacScheduler() == scheduler)
                return {index ? nullptr : station->GetRrc(), carrier->GetCellId()};
    return {};
}

double SoundingOffsetDb(const LteUePowerControl &control) {
    IntegerValue steps;
    control.GetAttribute("PsrsOffset", steps);
    return -10.5 + 1.5 * steps.Get(); // TS 36.213 5.1.3.1
}

} // namespace

void WatchDiscards(Ptr<FfMacScheduler> scheduler, uint16_t rnti, uint8_t channel,
                   const std::function<void(uint32_t)> &note) {
    const Ptr<LteEnbRrc> rrc = HomeOf(scheduler).rrc;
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

void HandsetPowers::Watch(Ptr<FfMacScheduler> scheduler) {
    using Sink = Callback<void, uint16_t, uint16_t, double>;
    const uint16_t ownCell = HomeOf(scheduler).cellId;
    for (const auto &handset : AllDevices<LteUeNetDevice>())
        for (const auto &entry : handset->GetCcMap()) {
            LteUePowerControl *control = PeekPointer(entry.second->GetPhy()->GetUplinkPowerControl());
            if (!m_watched.insert(control).second)
                continue;
            const auto notePusch = [this, ownCell, control](uint16_t cell, uint16_t rnti, double dbm) {
                if (cell == ownCell)
                    m_pusch[rnti][Simulator::Now().GetMilliSeconds() % 2] = {control->GetPcmax() - dbm};
            };
            const auto noteSounding = [this, ownCell, control](uint16_t cell, uint16_t rnti, double dbm) {
                if (cell == ownCell)
                    m_sounding[rnti] = {control->GetPcmax() - dbm, SoundingOffsetDb(*control)};
            };
            control->TraceConnectWithoutContext("ReportPuschTxPower", Sink(notePusch));
            control->TraceConnectWithoutContext("ReportSrsTxPower", Sink(noteSounding));
        }
}

Power HandsetPowers::OfPusch(uint16_t rnti) {
    return m_pusch[rnti][(Simulator::Now().GetMilliSeconds() + 1) % 2];
}

} // namespace ns3::slotwise
