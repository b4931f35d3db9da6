#include "uplink.h"

#include <ns3/lte-vendor-specific-parameters.h>

#include <algorithm>
#include <cmath>

namespace ns3::slotwise {

namespace {

constexpr int FEWEST_PRBS = 6;
constexpr int MOST_TRIES = 4;
constexpr int8_t KEEP_POWER = 1;   // TS 36.213 table 5.1.1.1-2
constexpr double SNR_GAP_DB = 7.4; // From Shannon's rate, as in ns-3's own model.

} // namespace

void Uplink::NoteBuffer(const MacCeListElement_s &report) {
    const auto user = m_users.find(report.m_rnti);
    if (report.m_macCeType != MacCeListElement_s::BSR || user == m_users.end())
        return;
    user->second.queuedBytes = 0;
    for (const uint8_t level : report.m_macCeValue.m_bufferStatus)
        user->second.queuedBytes += BufferSizeLevelBsr::BsrId2BufferSize(level);
}

void Uplink::NoteSounding(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters &report) {
    for (const auto &extra : report.m_vendorSpecificList) {
        const auto sender = DynamicCast<SrsCqiRntiVsp>(extra.m_value);
        if (!sender || !m_users.count(sender->GetRnti()))
            continue;
        double meanDb = 0;
        for (const uint16_t sinr : report.m_ulCqi.m_sinr)
            meanDb += LteFfConverter::fpS11dot3toDouble(sinr) / report.m_ulCqi.m_sinr.size();
        const double efficiency = std::log2(1 + std::pow(10, (meanDb - SNR_GAP_DB) / 10));
        m_users[sender->GetRnti()].mcs =
            m_amc->GetMcsFromCqi(m_amc->GetCqiFromSpectralEfficiency(efficiency));
    }
}

std::vector<BuildRarListElement_s> Uplink::AnswerAccess(const std::vector<RachListElement_s> &requests) {
    std::vector<BuildRarListElement_s> answers;
    for (const RachListElement_s &request : requests) {
        int prbs = 1;
        while (prbs < m_prbs && m_amc->GetUlTbSizeFromMcs(0, prbs) < request.m_estimatedSize)
            ++prbs;
        if (m_usedPrbs + prbs > m_prbs)
            break;
        BuildRarListElement_s &answer = answers.emplace_back();
        answer.m_rnti = answer.m_grant.m_rnti = request.m_rnti;
        answer.m_grant.m_rbStart = m_usedPrbs;
        answer.m_grant.m_rbLen = prbs;
        answer.m_grant.m_mcs = answer.m_grant.m_tpc = 0;
        answer.m_grant.m_tbSize = m_amc->GetUlTbSizeFromMcs(0, prbs) / 8;
        m_usedPrbs += prbs;
    }
    return answers;
}

UlDciListElement_s Uplink::Grant(User &user, UlDciListElement_s dci, int tries) {
    dci.m_rbStart = m_usedPrbs;
    dci.m_ndi = tries == 1;
    dci.m_tpc = KEEP_POWER;
    m_usedPrbs += dci.m_rbLen;
    user.servedAt = m_slot;
    user.sent[m_slot % HARQ_PERIOD] = {dci, m_slot, tries};
    return dci;
}

std::vector<UlDciListElement_s> Uplink::Schedule(const std::vector<UlInfoListElement_s> &feedback) {
    std::vector<UlDciListElement_s> dcis;
    for (const UlInfoListElement_s &word : feedback) {
        const auto user = m_users.find(word.m_rnti);
        if (word.m_receptionStatus != UlInfoListElement_s::NotOk || user == m_users.end())
            continue;
        const Sent failed = user->second.sent[m_slot % HARQ_PERIOD];
        if (failed.slot + HARQ_PERIOD == m_slot && failed.tries < MOST_TRIES &&
            m_usedPrbs + failed.dci.m_rbLen <= m_prbs)
            dcis.push_back(Grant(user->second, failed.dci, failed.tries + 1));
    }

    std::vector<std::pair<uint64_t, uint16_t>> waiting;
    for (const auto &[rnti, user] : m_users)
        if (user.queuedBytes && user.servedAt != m_slot)
            waiting.emplace_back(user.servedAt, rnti);
    std::sort(waiting.begin(), waiting.end());
    for (int left = std::min<int>(waiting.size(), (m_prbs - m_usedPrbs) / FEWEST_PRBS), next = 0; left;
         --left) {
        UlDciListElement_s dci;
        dci.m_rnti = waiting[next++].second;
        User &user = m_users[dci.m_rnti];
        dci.m_rbLen = (m_prbs - m_usedPrbs) / left;
        dci.m_mcs = user.mcs;
        dci.m_tbSize = m_amc->GetUlTbSizeFromMcs(dci.m_mcs, dci.m_rbLen) / 8;
        user.queuedBytes -= std::min<uint32_t>(user.queuedBytes, dci.m_tbSize - 2); // Less an RLC header.
        dcis.push_back(Grant(user, dci, 1));
    }
    ++m_slot;
    m_usedPrbs = 0;
    return dcis;
}

} // namespace ns3::slotwise
