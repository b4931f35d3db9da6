#include "slotwise-ff-mac-scheduler.h"

#include "traces.h"

#include <ns3/abort.h>
#include <ns3/double.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <algorithm>
#include <bitset>
#include <cstring>
#include <iomanip>
#include <numeric>

namespace ns3 {

using slotwise::DownlinkUser;
using slotwise::HarqProcess;
using slotwise::HIGHEST_MCS;
using slotwise::Share;

namespace {

constexpr size_t MOST_USERS = 1024; // ns-3 has sounding slots for 320.
constexpr uint8_t LAST_REDUNDANCY_VERSION = 3;

int Count(uint32_t rbgs) {
    return std::bitset<32>(rbgs).count();
}

// The `count` RBGs of `free` with the best CQI.
uint32_t Best(uint32_t free, int count, const std::vector<uint8_t> &cqi) {
    uint32_t chosen = 0;
    for (int level = 15; level >= 0; --level)
        for (size_t rbg = 0; rbg < cqi.size() && Count(chosen) < count; ++rbg)
            if (cqi[rbg] == level)
                chosen |= free & 1u << rbg;
    return chosen;
}

} // namespace

NS_OBJECT_ENSURE_REGISTERED(SlotwiseFfMacScheduler);

TypeId SlotwiseFfMacScheduler::GetTypeId() {
    using Self = SlotwiseFfMacScheduler;
    static const TypeId id =
        TypeId("ns3::SlotwiseFfMacScheduler")
            .SetParent<FfMacScheduler>()
            .SetGroupName("Lte")
            .AddConstructor<Self>()
            .AddAttribute("Http", "The service, as host:port", StringValue("127.0.0.1:8000"),
                          MakeStringAccessor(&Self::m_http), MakeStringChecker())
            .AddAttribute("Lane", "Its lane, as host:port or unix:PATH", StringValue("127.0.0.1:8001"),
                          MakeStringAccessor(&Self::m_lane), MakeStringChecker())
            .AddAttribute("ApiKey", "If the service has one", StringValue(""),
                          MakeStringAccessor(&Self::m_apiKey), MakeStringChecker())
            .AddAttribute("Cell", "Cells are named this, then -0, -1 and so on", StringValue("ns3"),
                          MakeStringAccessor(&Self::m_cellPrefix), MakeStringChecker())
            .AddAttribute("Policy", "A name, or a JSON object with its options", StringValue("adaptive"),
                          MakeStringAccessor(&Self::m_policy), MakeStringChecker())
            .AddAttribute("UplinkPolicy", "The same, for the uplink", StringValue("adaptive"),
                          MakeStringAccessor(&Self::m_uplinkPolicy), MakeStringChecker())
            .AddAttribute("WindowSlots", "The milliseconds over which a guaranteed rate is to be met",
                          UintegerValue(1000), MakeUintegerAccessor(&Self::m_windowSlots),
                          MakeUintegerChecker<uint32_t>(1))
            .AddAttribute("TargetBler", "Of first transmissions", DoubleValue(0.1),
                          MakeDoubleAccessor(&Self::m_targetBler), MakeDoubleChecker<double>(0, 1))
            .AddAttribute("Cfi", "The control region's symbols, with one more on up to 10 PRBs",
                          UintegerValue(1), MakeUintegerAccessor(&Self::m_cfi),
                          MakeUintegerChecker<uint32_t>(1, 3))
            .AddAttribute("Timeout", "The real time that a slot waits before it falls back",
                          TimeValue(Seconds(10)), MakeTimeAccessor(&Self::m_timeout),
                          MakeTimeChecker(Seconds(0), Hours(1)));
    return id;
}

void SlotwiseFfMacScheduler::DoDispose() {
    m_cell.reset();
    m_uplink.reset();
    FfMacScheduler::DoDispose();
}

void SlotwiseFfMacScheduler::CschedCellConfigReq(const CschedCellConfigReqParameters &params) {
    m_prbs = params.m_dlBandwidth;
    m_rbgPrbs = 1 + (m_prbs > 10) + (m_prbs > 26) + (m_prbs > 63); // TS 36.213 table 7.1.6.1-1
    m_rbgs = m_prbs / m_rbgPrbs; // ns-3 cannot send on a last RBG that is short.
    m_columns = (m_prbs + m_rbgPrbs - 1) / m_rbgPrbs;
    m_controlSymbols = m_cfi + (m_prbs <= 10); // TS 36.211 table 6.7-1

    std::ostringstream down, up;
    down << R"({"lte": {"prbs": )" << m_prbs << R"(, "control_symbols": )" << m_controlSymbols
         << R"(, "ports": 1}, "power_w": 1, "equal_power": true})";
    up << R"({"lte": {"prbs": )" << params.m_ulBandwidth << R"(}, "direction": "uplink"})";
    static int cells = 0;
    const std::string id = m_cellPrefix + '-' + std::to_string(cells++), uplinkId = id + "-uplink";
    slotwise_config config{m_http.c_str(), m_lane.c_str(), id.c_str(), m_apiKey.c_str(), MOST_USERS};
    m_cell.emplace(config, CellJson(down.str(), m_policy), m_timeout.GetMicroSeconds());
    config.cell = uplinkId.c_str();
    m_uplink.emplace(params.m_ulBandwidth, config, CellJson(up.str(), m_uplinkPolicy),
                     m_timeout.GetMicroSeconds());
}

std::string SlotwiseFfMacScheduler::CellJson(const std::string &carrier, const std::string &policy) const {
    std::ostringstream json;
    json << R"({"carrier": )" << carrier << R"(, "users": [], "unknown_users": "skip", "window_slots": )"
         << m_windowSlots << R"(, "target_bler": )" << m_targetBler << R"(, "policy": )";
    if (policy.rfind('{', 0) == 0)
        json << policy << '}';
    else
        json << std::quoted(policy) << '}';
    return json.str();
}

void SlotwiseFfMacScheduler::CschedUeConfigReq(const CschedUeConfigReqParameters &params) {
    NS_ABORT_MSG_IF(TransmissionModesLayers::TxMode2LayerNum(params.m_transmissionMode) > 1,
                    "Slotwise: expected a transmission mode with one layer");
    if (m_users.try_emplace(params.m_rnti, m_rbgs).second) {
        m_uplink->AddUser(params.m_rnti, this);
        m_cell->PutUser(params.m_rnti, m_users.at(params.m_rnti).bearers.Json());
    }
}

void SlotwiseFfMacScheduler::CschedLcConfigReq(const CschedLcConfigReqParameters &params) {
    DownlinkUser &user = m_users.at(params.m_rnti);
    for (const auto &bearer : params.m_logicalChannelConfigList) {
        const uint16_t rnti = params.m_rnti;
        const uint8_t channel = bearer.m_logicalChannelIdentity;
        if (!user.bearers.Has(channel))
            slotwise::WatchDiscards(this, rnti, channel, [this, rnti, channel](uint32_t bytes) {
                if (m_users.count(rnti))
                    m_users.at(rnti).bearers.NoteDiscard(channel, bytes);
            });
        user.bearers.Add(bearer);
        m_uplink->AddBearer(rnti, bearer);
    }
    m_cell->PutUser(params.m_rnti, user.bearers.Json());
}

void SlotwiseFfMacScheduler::CschedLcReleaseReq(const CschedLcReleaseReqParameters &params) {
    DownlinkUser &user = m_users.at(params.m_rnti);
    for (const uint8_t channel : params.m_logicalChannelIdentity) {
        user.bearers.Remove(channel);
        m_uplink->RemoveBearer(params.m_rnti, channel);
    }
    m_cell->PutUser(params.m_rnti, user.bearers.Json());
}

void SlotwiseFfMacScheduler::CschedUeReleaseReq(const CschedUeReleaseReqParameters &params) {
    m_users.erase(params.m_rnti);
    m_uplink->RemoveUser(params.m_rnti);
    m_cell->DeleteUser(params.m_rnti);
}

void SlotwiseFfMacScheduler::SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters &params) {
    if (const auto user = m_users.find(params.m_rnti); user != m_users.end())
        user->second.bearers.NoteQueue(params);
}

void SlotwiseFfMacScheduler::SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters &params) {
    for (const CqiListElement_s &report : params.m_cqiList)
        if (const auto user = m_users.find(report.m_rnti); user != m_users.end())
            user->second.NoteCqi(report);
}

void SlotwiseFfMacScheduler::SchedDlRachInfoReq(const SchedDlRachInfoReqParameters &params) {
    m_accessRequests = params.m_rachList;
}

void SlotwiseFfMacScheduler::SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters &params) {
    for (const MacCeListElement_s &report : params.m_macCeList)
        m_uplink->NoteBuffer(report);
}

void SlotwiseFfMacScheduler::SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters &params) {
    m_uplink->NoteSinr(params);
}

void SlotwiseFfMacScheduler::SchedUlTriggerReq(const SchedUlTriggerReqParameters &params) {
    m_mac->SchedUlConfigInd({m_uplink->Schedule(params.m_ulInfoList), {}, {}});
}

void SlotwiseFfMacScheduler::SchedDlTriggerReq(const SchedDlTriggerReqParameters &params) {
    m_freeRbgs = (1u << m_rbgs) - 1;
    const auto feedback = TakeFeedback(params.m_dlInfoList);
    const auto ready = Retransmit();
    if (!AskService(ready, feedback))
        FallBack(ready);
    FfMacSchedSapUser::SchedDlConfigIndParameters slot;
    slot.m_buildDataList = std::exchange(m_blocks, {});
    slot.m_buildRarList = m_uplink->AnswerAccess(std::exchange(m_accessRequests, {}));
    slot.m_nrOfPdcchOfdmSymbols = m_controlSymbols;
    ++m_slot;
    m_mac->SchedDlConfigInd(slot);
}

std::vector<slotwise_feedback>
SlotwiseFfMacScheduler::TakeFeedback(const std::vector<DlInfoListElement_s> &words) {
    std::vector<slotwise_feedback> feedback;
    for (const DlInfoListElement_s &word : words) {
        const auto user = m_users.find(word.m_rnti);
        if (user == m_users.end())
            continue;
        HarqProcess &process = user->second.processes.at(word.m_harqProcessId);
        if (process.state != HarqProcess::SENT)
            continue;
        const bool ack = word.m_harqStatus.at(0) == DlInfoListElement_s::ACK;
        const bool over = ack || process.block.m_dci.m_rv[0] == LAST_REDUNDANCY_VERSION;
        process.state = over ? HarqProcess::FREE : HarqProcess::FAILED;
        if (process.grantSlot)
            feedback.push_back({word.m_rnti, *process.grantSlot, ack});
    }
    return feedback;
}

// Returns the users who can take a new block: ns-3 allows each one DCI a slot.
std::vector<uint32_t> SlotwiseFfMacScheduler::Retransmit() {
    std::vector<uint32_t> ready;
    for (auto &[rnti, user] : m_users) {
        const auto failed =
            std::find_if(user.processes.begin(), user.processes.end(), [this](const HarqProcess &process) {
                return process.state == HarqProcess::FAILED &&
                       Count(process.block.m_dci.m_rbBitmap) <= Count(m_freeRbgs);
            });
        if (failed != user.processes.end()) {
            DlDciListElement_s &dci = failed->block.m_dci;
            dci.m_ndi = {0};
            ++dci.m_rv[0];
            const bool taken = dci.m_rbBitmap & ~m_freeRbgs;
            Send(*failed, taken ? Best(m_freeRbgs, Count(dci.m_rbBitmap), user.cqi) : dci.m_rbBitmap);
        } else if (user.FreeProcess(m_slot)) {
            ready.push_back(rnti);
        }
    }
    return ready;
}

bool SlotwiseFfMacScheduler::AskService(const std::vector<uint32_t> &ready,
                                        const std::vector<slotwise_feedback> &feedback) {
    std::vector<uint8_t> cqi;
    std::vector<double> backlogBytes, discardedBytes;
    for (const uint32_t rnti : ready) {
        DownlinkUser &user = m_users.at(rnti);
        cqi.insert(cqi.end(), user.cqi.begin(), user.cqi.end());
        cqi.insert(cqi.end(), m_columns - m_rbgs, user.cqi.back());
        user.bearers.Report(backlogBytes, discardedBytes);
    }
    std::vector<slotwise_prbs> reserved;
    for (int rbg = 0; rbg < m_columns; ++rbg)
        if (!(m_freeRbgs >> rbg & 1))
            reserved.push_back({static_cast<uint16_t>(rbg * m_rbgPrbs), 1});

    slotwise_slot slot = slotwise::SlotOf(m_slot, ready, backlogBytes, reserved, feedback);
    slot.columns = m_columns;
    slot.cqi = cqi.data();
    slotwise_slot_extras extras{};
    extras.flows = backlogBytes.size();
    extras.discarded_bytes = discardedBytes.data();
    const auto reply = m_cell->Schedule(slot, extras);
    for (size_t i = 0; reply && i < reply->count; ++i)
        SendGranted(reply->grants[i]);
    return reply.has_value();
}

void SlotwiseFfMacScheduler::SendGranted(const slotwise_grant &grant) {
    NS_ABORT_MSG_IF(grant.mcs > HIGHEST_MCS || std::strlen(grant.bitmap) != static_cast<size_t>(m_columns) ||
                        !std::strchr(grant.bitmap, '1'),
                    "Slotwise: a grant's MCS or bitmap does not fit the carrier");
    uint32_t rbgs = 0;
    for (int rbg = 0; rbg < m_columns; ++rbg)
        rbgs |= static_cast<uint32_t>(grant.bitmap[rbg] == '1') << rbg;
    SendNew(grant.user, rbgs, grant.mcs, m_users.at(grant.user).bearers.AsGranted(grant), m_slot);
}

// Round robin: all that is free goes to the next user with data, at the MCS of its mean CQI.
void SlotwiseFfMacScheduler::FallBack(const std::vector<uint32_t> &ready) {
    const size_t first = std::upper_bound(ready.begin(), ready.end(), m_lastFallback) - ready.begin();
    for (size_t turn = 0; turn < ready.size() && m_freeRbgs; ++turn) {
        const uint16_t rnti = ready[(first + turn) % ready.size()];
        const DownlinkUser &user = m_users.at(rnti);
        const int cqi = std::accumulate(user.cqi.begin(), user.cqi.end(), 0) / m_rbgs;
        const std::vector<Share> shares = user.bearers.ByPriority();
        if (cqi && !shares.empty()) {
            SendNew(rnti, m_freeRbgs, m_amc->GetMcsFromCqi(cqi), shares, std::nullopt);
            m_lastFallback = rnti;
        }
    }
}

void SlotwiseFfMacScheduler::SendNew(uint16_t rnti, uint32_t rbgs, int mcs, const std::vector<Share> &shares,
                                     std::optional<uint64_t> grantSlot) {
    DownlinkUser &user = m_users.at(rnti);
    const uint16_t bytes = m_amc->GetDlTbSizeFromMcs(mcs, Count(rbgs) * m_rbgPrbs) / 8;
    BuildDataListElement_s block;
    for (const RlcPduListElement_s &pdu : user.bearers.Fill(shares, bytes))
        block.m_rlcPduList.push_back({pdu});
    if (block.m_rlcPduList.empty())
        return;
    HarqProcess &process = *user.FreeProcess(m_slot);
    DlDciListElement_s &dci = block.m_dci;
    block.m_rnti = dci.m_rnti = rnti;
    dci.m_resAlloc = 0;
    dci.m_harqProcess = &process - user.processes.data();
    dci.m_mcs = {static_cast<uint8_t>(mcs)};
    dci.m_tbsSize = {bytes};
    dci.m_ndi = {1};
    dci.m_rv = {0};
    dci.m_tpc = m_reuse->GetTpc(rnti);
    process.block = block;
    process.grantSlot = grantSlot;
    Send(process, rbgs);
    // The MAC resends all of a block's PDUs once for each entry of this list.
    process.block.m_rlcPduList.resize(1);
}

void SlotwiseFfMacScheduler::Send(HarqProcess &process, uint32_t rbgs) {
    NS_ABORT_MSG_IF(rbgs & ~m_freeRbgs, "Slotwise: a grant took an RBG that was not free");
    for (int rbg = 0; rbg < m_rbgs; ++rbg)
        NS_ABORT_MSG_IF(rbgs >> rbg & 1 && !m_reuse->IsDlRbgAvailableForUe(rbg, process.block.m_rnti),
                        "Slotwise: frequency reuse algorithms are not supported");
    m_freeRbgs &= ~rbgs;
    process.block.m_dci.m_rbBitmap = rbgs;
    process.state = HarqProcess::SENT;
    process.sentAt = m_slot;
    m_blocks.push_back(process.block);
}

} // namespace ns3
