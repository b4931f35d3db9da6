#include "downlink-user.h"

#include <algorithm>

namespace ns3::slotwise {

namespace {

constexpr uint64_t FEEDBACK_SLOTS = 11;

} // namespace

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

HarqProcess *DownlinkUser::FreeProcess(uint64_t slot) {
    for (HarqProcess &process : processes)
        if (process.state == HarqProcess::FREE ||
            (process.state == HarqProcess::SENT && slot > process.sentAt + FEEDBACK_SLOTS))
            return &process;
    return nullptr;
}

} // namespace ns3::slotwise
