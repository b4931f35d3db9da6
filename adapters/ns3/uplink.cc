#include "uplink.h"

#include <ns3/abort.h>
#include <ns3/lte-vendor-specific-parameters.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace ns3::slotwise {

namespace {

constexpr int FEWEST_FALLBACK_PRBS = 6;
constexpr int MOST_TRIES = 4;
constexpr int8_t KEEP_POWER = 1;   // TS 36.213 table 5.1.1.1-2
constexpr double SNR_GAP_DB = 7.4; // From Shannon's rate, as in ns-3's own model.

} // namespace

void Uplink::AddUser(uint16_t rnti, Ptr<FfMacScheduler> scheduler) {
    m_cell.PutUser(rnti, m_users.try_emplace(rnti, m_prbs).first->second.Json());
    m_powers.Watch(scheduler);
}

void Uplink::RemoveUser(uint16_t rnti) {
    m_users.erase(rnti);
    m_cell.DeleteUser(rnti);
}

void Uplink::AddBearer(uint16_t rnti, const LogicalChannelConfigListElement_s &config) {
    m_users.at(rnti).AddBearer(config);
    m_cell.PutUser(rnti, m_users.at(rnti).Json());
}

void Uplink::RemoveBearer(uint16_t rnti, uint8_t channel) {
    m_users.at(rnti).RemoveBearer(channel);
    m_cell.PutUser(rnti, m_users.at(rnti).Json());
}

void Uplink::NoteBuffer(const MacCeListElement_s &report) {
    const auto user = m_users.find(report.m_rnti);
    if (report.m_macCeType != MacCeListElement_s::BSR || user == m_users.end())
        return;
    user->second.NoteBuffer(report.m_macCeValue.m_bufferStatus, m_slot);
    m_hasTraffic = true;
}

void Uplink::NoteSinr(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters &report) {
    if (report.m_ulCqi.m_type == UlCqi_s::PUSCH)
        m_puschSinr = report.m_ulCqi.m_sinr;
    for (const auto &extra : report.m_vendorSpecificList)
        if (const auto sender = DynamicCast<SrsCqiRntiVsp>(extra.m_value))
            if (const auto user = m_users.find(sender->GetRnti()); user != m_users.end())
                user->second.NoteSinr(report.m_ulCqi.m_sinr, 0, m_prbs, m_powers.OfSounding(user->first));
}

std::vector<BuildRarListElement_s> Uplink::AnswerAccess(const std::vector<RachListElement_s> &requests) {
    std::vector<BuildRarListElement_s> answers;
    int first = 0;
    for (const RachListElement_s &request : requests) {
        int prbs = 1;
        while (prbs < m_prbs && m_amc->GetUlTbSizeFromMcs(0, prbs) < request.m_estimatedSize)
            ++prbs;
        if (prbs > FreeFrom(first))
            break;
        BuildRarListElement_s &answer = answers.emplace_back();
        answer.m_rnti = answer.m_grant.m_rnti = request.m_rnti;
        answer.m_grant.m_rbStart = first;
        answer.m_grant.m_rbLen = prbs;
        answer.m_grant.m_mcs = answer.m_grant.m_tpc = 0;
        answer.m_grant.m_tbSize = m_amc->GetUlTbSizeFromMcs(0, prbs) / 8;
        Take(first, prbs);
        first += prbs;
    }
    return answers;
}

std::vector<UlDciListElement_s> Uplink::Schedule(const std::vector<UlInfoListElement_s> &words) {
    const auto feedback = TakeFeedback(words);
    Unblock();
    if (m_hasTraffic && !AskService(feedback))
        FallBack();
    ++m_slot;
    m_taken.assign(m_prbs, false);
    m_puschSinr.clear();
    return std::exchange(m_dcis, {});
}

// A handset that missed its DCI or had no data sent nothing. There is then no feedback, and no SINR to note.
std::vector<slotwise_feedback> Uplink::TakeFeedback(const std::vector<UlInfoListElement_s> &words) {
    std::vector<slotwise_feedback> feedback;
    for (auto &[rnti, user] : m_users) {
        const UplinkBlock *block = user.Due(m_slot);
        if (!block)
            continue;
        const UlDciListElement_s &dci = block->dci;
        const auto word = std::find_if(words.begin(), words.end(),
                                       [&dci](const auto &each) { return each.m_rnti == dci.m_rnti; });
        if (word == words.end()) {
            user.NoteSilence();
            continue;
        }
        user.NoteHeard(*block);
        if (!m_puschSinr.empty())
            user.NoteSinr(m_puschSinr, dci.m_rbStart, dci.m_rbLen, m_powers.OfPusch(rnti));
        const bool ack = word->m_receptionStatus == UlInfoListElement_s::Ok;
        if (block->grantSlot)
            feedback.push_back({rnti, *block->grantSlot, ack});
        if (!ack && block->tries < MOST_TRIES)
            SendAgain({dci, m_slot, block->tries + 1, block->grantSlot});
    }
    return feedback;
}

void Uplink::Unblock() {
    for (auto &[rnti, user] : m_users)
        if (user.ServedAt() != m_slot)
            if (const auto dci = user.TakeUnblockingGrant())
                SendAgain({*dci, m_slot, 1, std::nullopt});
}

// On the same PRBs, or else on the next run that is free. With no such run, nothing is sent.
void Uplink::SendAgain(UplinkBlock block) {
    for (int tried = 0; tried < m_prbs; ++tried) {
        if (FreeFrom(block.dci.m_rbStart) >= block.dci.m_rbLen)
            return Send(block);
        block.dci.m_rbStart = (block.dci.m_rbStart + 1) % m_prbs;
    }
}

bool Uplink::AskService(const std::vector<slotwise_feedback> &feedback) {
    std::vector<uint32_t> ready;
    std::vector<float> sinrDb;
    std::vector<double> headroomDb, backlogBytes;
    for (const auto &[rnti, user] : m_users) {
        if (user.ServedAt() == m_slot)
            continue;
        ready.push_back(rnti);
        for (int prb = 0; prb < m_prbs; ++prb)
            sinrDb.push_back(user.SinrDb(prb));
        headroomDb.push_back(user.HeadroomDb());
        user.Report(backlogBytes);
    }
    std::vector<slotwise_prbs> reserved;
    for (int prb = 0; prb < m_prbs; ++prb)
        if (m_taken[prb])
            reserved.push_back({static_cast<uint16_t>(prb), 1});

    slotwise_slot slot = SlotOf(m_slot, ready, backlogBytes, reserved, feedback);
    slot.columns = m_prbs;
    slot.sinr_db = sinrDb.data();
    slotwise_slot_extras extras{};
    extras.flows = backlogBytes.size();
    extras.headroom_db = headroomDb.data();
    const auto reply = m_cell.Schedule(slot, extras);
    for (size_t i = 0; reply && i < reply->count; ++i) {
        const slotwise_grant &grant = reply->grants[i];
        NS_ABORT_MSG_IF(grant.mcs > HIGHEST_MCS || !grant.prbs ||
                            uint64_t{grant.first_prb} + grant.prbs > m_taken.size(),
                        "Slotwise: an uplink grant's MCS or run of PRBs does not fit the carrier");
        SendNew(grant.user, grant.first_prb, grant.prbs, grant.mcs, m_slot);
    }
    return reply.has_value();
}

// Round robin: equal runs for those who have waited longest, each at the MCS of its mean SINR.
void Uplink::FallBack() {
    std::vector<std::pair<uint64_t, uint16_t>> waiting;
    for (const auto &[rnti, user] : m_users)
        if (user.GroupsWithData() && user.ServedAt() != m_slot)
            waiting.emplace_back(user.ServedAt(), rnti);
    std::sort(waiting.begin(), waiting.end());
    for (const auto &entry : waiting) {
        const int first = std::find(m_taken.begin(), m_taken.end(), false) - m_taken.begin();
        const int share = std::max<int>(m_prbs / waiting.size(), FEWEST_FALLBACK_PRBS);
        const int prbs = std::min(share, FreeFrom(first));
        if (!prbs)
            return;
        const UplinkUser &user = m_users.at(entry.second);
        double sinrDb = std::min(0.0, user.HeadroomDb() - 10 * std::log10(prbs));
        for (int prb = first; prb < first + prbs; ++prb)
            sinrDb += user.SinrDb(prb) / prbs;
        const double efficiency = std::log2(1 + std::pow(10, (sinrDb - SNR_GAP_DB) / 10));
        const int mcs = m_amc->GetMcsFromCqi(m_amc->GetCqiFromSpectralEfficiency(efficiency));
        SendNew(entry.second, first, prbs, mcs, std::nullopt);
    }
}

// The MCS is raised where the block would be too small to carry data.
void Uplink::SendNew(uint16_t rnti, int first, int prbs, int mcs, std::optional<uint64_t> grantSlot) {
    const int fewestBits = 8 * m_users.at(rnti).FewestBytes();
    while (mcs < static_cast<int>(HIGHEST_MCS) && m_amc->GetUlTbSizeFromMcs(mcs, prbs) < fewestBits)
        ++mcs;
    UlDciListElement_s dci;
    dci.m_rnti = rnti;
    dci.m_rbStart = first;
    dci.m_rbLen = prbs;
    dci.m_mcs = mcs;
    dci.m_tbSize = m_amc->GetUlTbSizeFromMcs(mcs, prbs) / 8;
    dci.m_tpc = KEEP_POWER;
    Send({dci, m_slot, 1, grantSlot});
}

void Uplink::Send(const UplinkBlock &block) {
    Take(block.dci.m_rbStart, block.dci.m_rbLen);
    m_users.at(block.dci.m_rnti).Send(block);
    m_dcis.emplace_back(block.dci).m_ndi = block.tries == 1;
}

int Uplink::FreeFrom(int first) const {
    return std::find(m_taken.begin() + first, m_taken.end(), true) - (m_taken.begin() + first);
}

void Uplink::Take(int first, int prbs) {
    NS_ABORT_MSG_IF(FreeFrom(first) < prbs, "Slotwise: an uplink grant took a PRB that was not free");
    std::fill_n(m_taken.begin() + first, prbs, true);
}

} // namespace ns3::slotwise
