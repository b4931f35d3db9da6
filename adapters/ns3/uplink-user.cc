#include "uplink-user.h"

#include <algorithm>
#include <cmath>

namespace ns3::slotwise {

namespace {

constexpr uint8_t SIGNALLING_GROUP = 0;
constexpr uint32_t HEADER_BYTES = 2; // Of an RLC PDU.
constexpr uint32_t SMALLEST_PDU = 8; // ns-3's handset gives a channel no smaller opportunity.
constexpr double UNMEASURED_DB = 10; // Until the first report, this allows a few PRBs at a low MCS.
constexpr int STUCK_SILENCES = 4;
constexpr uint64_t HEARD_SLOTS = 100; // An RLC learns of a lost PDU well within this.

} // namespace

UplinkUser::UplinkUser(int prbs) : m_fullPowerSinrDb(prbs, UNMEASURED_DB) {}

void UplinkUser::AddBearer(const LogicalChannelConfigListElement_s &config) {
    m_bearers[config.m_logicalChannelIdentity] = {
        config.m_logicalChannelGroup,
        TermsOf(config, config.m_eRabGuaranteedBitrateUl, config.m_eRabMaximulBitrateUl)};
}

// A group has its bearers' lowest QCI and the sums of their rates, and a maximum only if all have one.
std::map<uint8_t, FlowTerms> UplinkUser::Groups() const {
    std::map<uint8_t, FlowTerms> groups{{SIGNALLING_GROUP, {}}};
    for (const auto &entry : m_bearers) {
        const FlowTerms &terms = entry.second.terms;
        const auto [found, isFirst] = groups.try_emplace(entry.second.group, terms);
        if (isFirst)
            continue;
        FlowTerms &group = found->second;
        group.qci = std::min(group.qci, terms.qci);
        group.guaranteedBps += terms.guaranteedBps;
        group.maximumBps = group.maximumBps && terms.maximumBps ? group.maximumBps + terms.maximumBps : 0;
    }
    return groups;
}

void UplinkUser::NoteSinr(const std::vector<uint16_t> &sinr, int first, int prbs, Power power) {
    const double spreadDb = 10 * std::log10(prbs) + power.belowLimitDb;
    for (int prb = first; prb < first + prbs; ++prb)
        m_fullPowerSinrDb[prb] = LteFfConverter::fpS11dot3toDouble(sinr.at(prb)) + spreadDb;
    // A handset at its limit shows only that its headroom is no more than this.
    const double headroomDb = spreadDb + power.overPuschDb;
    m_headroomDb = power.belowLimitDb > 0 ? headroomDb : std::min(m_headroomDb, headroomDb);
}

// The handset wrote its report before it heard of any grant of the last HARQ period.
void UplinkUser::NoteBuffer(const std::vector<uint8_t> &levels, uint64_t slot) {
    m_queuedBytes = {};
    for (const auto &group : Groups())
        m_queuedBytes.at(group.first) = BufferSizeLevelBsr::BsrId2BufferSize(levels.at(group.first));
    for (const UplinkBlock &block : m_sent)
        if (block.sentAt + HARQ_PERIOD >= slot)
            Drain(block);
}

void UplinkUser::Report(std::vector<double> &backlogBytes) const {
    for (const auto &group : Groups()) {
        const uint32_t queued = m_queuedBytes.at(group.first);
        backlogBytes.push_back(queued ? std::max(queued + HEADER_BYTES, SMALLEST_PDU) : 0);
    }
}

int UplinkUser::GroupsWithData() const {
    return m_queuedBytes.size() - std::count(m_queuedBytes.begin(), m_queuedBytes.end(), 0);
}

uint32_t UplinkUser::FewestBytes() const {
    return SMALLEST_PDU * GroupsWithData();
}

void UplinkUser::Send(const UplinkBlock &block) {
    m_sent[block.sentAt % HARQ_PERIOD] = block;
    m_servedAt = block.sentAt;
    Drain(block);
}

// ns-3's handset splits a new block equally among its channels with data, whatever their priorities.
void UplinkUser::Drain(const UplinkBlock &block) {
    if (block.tries != 1 || !GroupsWithData())
        return;
    const uint32_t share = block.dci.m_tbSize / GroupsWithData();
    for (uint32_t &queued : m_queuedBytes)
        queued -= share < SMALLEST_PDU ? 0 : std::min(queued, share - HEADER_BYTES);
}

void UplinkUser::NoteHeard(const UplinkBlock &block) {
    m_silences = 0;
    m_heard.push_back(block);
    while (m_heard.front().sentAt + HEARD_SLOTS < block.sentAt)
        m_heard.pop_front();
}

std::optional<UlDciListElement_s> UplinkUser::TakeUnblockingGrant() {
    if (m_silences < STUCK_SILENCES || m_heard.empty() || !GroupsWithData())
        return std::nullopt;
    m_silences = 0;
    const auto isSmaller = [](const auto &one, const auto &other) {
        return one.dci.m_tbSize < other.dci.m_tbSize;
    };
    return std::max_element(m_heard.begin(), m_heard.end(), isSmaller)->dci;
}

const UplinkBlock *UplinkUser::Due(uint64_t slot) const {
    const UplinkBlock &block = m_sent[slot % HARQ_PERIOD];
    return block.tries && block.sentAt + HARQ_PERIOD == slot ? &block : nullptr;
}

} // namespace ns3::slotwise
