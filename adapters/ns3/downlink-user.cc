#include "downlink-user.h"

#include <algorithm>

namespace ns3::slotwise {

namespace {

constexpr uint32_t SHORTEST_HEADER = 2; // Of an RLC PDU, in bytes.
constexpr uint32_t HEADER_ROOM = 4;
constexpr uint32_t SMALLEST_PDU = 7; // ns-3's acknowledged mode takes no smaller opportunity.
constexpr uint64_t FEEDBACK_SLOTS = 11;
constexpr uint8_t LAST_SIGNALLING_CHANNEL = 2;

uint32_t RoomFor(uint32_t queued) {
    return queued ? std::max(queued + HEADER_ROOM, SMALLEST_PDU) : 0;
}

} // namespace

void DownlinkUser::AddBearer(const LogicalChannelConfigListElement_s &bearer) {
    const bool guaranteed = bearer.m_qosBearerType != LogicalChannelConfigListElement_s::QBT_NON_GBR &&
                            bearer.m_logicalChannelIdentity > LAST_SIGNALLING_CHANNEL;
    m_bearers[bearer.m_logicalChannelIdentity].guaranteedBps =
        guaranteed ? bearer.m_eRabGuaranteedBitrateDl : 0;
}

uint64_t DownlinkUser::GuaranteedBps() const {
    uint64_t sum = 0;
    for (const auto &entry : m_bearers)
        sum += entry.second.guaranteedBps;
    return sum;
}

void DownlinkUser::NoteQueue(const FfMacSchedSapProvider::SchedDlRlcBufferReqParameters &report) {
    // Channel 0 is never configured. Any other that is unknown has been released.
    if (report.m_logicalChannelIdentity == 0 || m_bearers.count(report.m_logicalChannelIdentity))
        m_bearers[report.m_logicalChannelIdentity].queued = {report.m_rlcStatusPduSize,
                                                             report.m_rlcRetransmissionQueueSize,
                                                             report.m_rlcTransmissionQueueSize};
}

void DownlinkUser::NoteCqi(const CqiListElement_s &report) {
    const auto &subbands = report.m_sbMeasResult.m_higherLayerSelected;
    if (report.m_cqiType == CqiListElement_s::A30) {
        m_hasSubbands = true;
        for (size_t rbg = 0; rbg < std::min(cqi.size(), subbands.size()); ++rbg)
            cqi[rbg] = std::min<uint8_t>(subbands[rbg].m_sbCqi.at(0), 15);
    } else if (report.m_cqiType == CqiListElement_s::P10 && !m_hasSubbands) {
        std::fill(cqi.begin(), cqi.end(), std::min<uint8_t>(report.m_wbCqi.at(0), 15));
    }
}

uint32_t DownlinkUser::BacklogBytes() const {
    uint32_t sum = 0;
    for (const auto &entry : m_bearers)
        for (const uint32_t queued : entry.second.queued)
            sum += RoomFor(queued);
    return sum;
}

std::vector<RlcPduListElement_s> DownlinkUser::Fill(uint32_t bytes) {
    std::vector<RlcPduListElement_s> pdus;
    for (const bool urgent : {true, false}) {
        for (auto &[channel, bearer] : m_bearers) {
            if (urgent != (channel <= LAST_SIGNALLING_CHANNEL || bearer.guaranteedBps > 0))
                continue;
            for (uint32_t &queued : bearer.queued) {
                const bool indivisible = channel == 0 || &queued == &bearer.queued.front();
                const uint32_t size = std::min(RoomFor(queued), bytes);
                if (queued && (size < SMALLEST_PDU || (indivisible && size < queued)))
                    break;
                if (!queued)
                    continue;
                pdus.push_back({channel, static_cast<uint16_t>(size)});
                bytes -= size;
                // An estimate, until the RLC next reports.
                queued = size >= queued ? 0 : queued - (size - SHORTEST_HEADER);
            }
        }
    }
    if (!pdus.empty())
        pdus.back().m_size += bytes;
    return pdus;
}

HarqProcess *DownlinkUser::FreeProcess(uint64_t slot) {
    for (HarqProcess &process : processes)
        if (process.state == HarqProcess::FREE ||
            (process.state == HarqProcess::SENT && slot > process.sentAt + FEEDBACK_SLOTS))
            return &process;
    return nullptr;
}

} // namespace ns3::slotwise
