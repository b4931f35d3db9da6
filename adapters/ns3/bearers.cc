#include "bearers.h"

#include <ns3/abort.h>

#include <algorithm>
#include <sstream>
#include <utility>

namespace ns3::slotwise {

namespace {

constexpr uint32_t SHORTEST_HEADER = 2; // Of an RLC PDU, in bytes.
constexpr uint32_t HEADER_ROOM = 4;
constexpr uint32_t SMALLEST_PDU = 7; // ns-3's acknowledged mode takes no smaller opportunity.
constexpr uint8_t COMMON_CHANNEL = 0, LAST_SIGNALLING_CHANNEL = 2;
constexpr int SIGNALLING_QCI = 5; // That of IMS signalling.

uint32_t RoomFor(uint32_t queued) {
    return queued ? std::max(queued + HEADER_ROOM, SMALLEST_PDU) : 0;
}

} // namespace

FlowTerms TermsOf(const LogicalChannelConfigListElement_s &config, uint64_t guaranteedBps,
                  uint64_t maximumBps) {
    if (config.m_logicalChannelIdentity <= LAST_SIGNALLING_CHANNEL)
        return {}; // ns-3 gives these a QCI and rates that are only placeholders.
    const bool guaranteed = config.m_qosBearerType != LogicalChannelConfigListElement_s::QBT_NON_GBR;
    return {config.m_qci, guaranteed ? guaranteedBps : 0, maximumBps};
}

std::string UserJson(const std::map<uint8_t, FlowTerms> &flows) {
    std::ostringstream json;
    const char *separator = "";
    json << R"({"flows": [)";
    for (const auto &[id, terms] : flows) {
        json << std::exchange(separator, ", ") << R"({"id": )" << +id << R"(, "five_qi": )"
             << (terms.qci ? terms.qci : SIGNALLING_QCI);
        if (terms.guaranteedBps)
            json << R"(, "demand_bps": )" << terms.guaranteedBps;
        if (terms.maximumBps)
            json << R"(, "max_rate_bps": )" << terms.maximumBps;
        json << '}';
    }
    json << "]}";
    return json.str();
}

// The common channel is never configured.
Bearers::Bearers() : m_channels{{COMMON_CHANNEL, {}}} {}

uint32_t Bearers::Channel::BacklogBytes() const {
    return RoomFor(queued[0]) + RoomFor(queued[1]) + RoomFor(queued[2]);
}

void Bearers::Add(const LogicalChannelConfigListElement_s &config) {
    m_channels[config.m_logicalChannelIdentity].terms =
        TermsOf(config, config.m_eRabGuaranteedBitrateDl, config.m_eRabMaximulBitrateDl);
}

std::string Bearers::Json() const {
    std::map<uint8_t, FlowTerms> flows;
    for (const auto &[number, channel] : m_channels)
        flows[number] = channel.terms;
    return UserJson(flows);
}

void Bearers::NoteQueue(const FfMacSchedSapProvider::SchedDlRlcBufferReqParameters &report) {
    if (Has(report.m_logicalChannelIdentity))
        m_channels.at(report.m_logicalChannelIdentity).queued = {report.m_rlcStatusPduSize,
                                                                 report.m_rlcRetransmissionQueueSize,
                                                                 report.m_rlcTransmissionQueueSize};
}

void Bearers::NoteDiscard(uint8_t channel, uint32_t bytes) {
    if (Has(channel))
        m_channels.at(channel).discardedBytes += bytes;
}

void Bearers::Report(std::vector<double> &backlogBytes, std::vector<double> &discardedBytes) {
    for (auto &entry : m_channels) {
        backlogBytes.push_back(entry.second.BacklogBytes());
        discardedBytes.push_back(std::exchange(entry.second.discardedBytes, 0));
    }
}

std::vector<Share> Bearers::AsGranted(const slotwise_grant &grant) const {
    std::vector<Share> shares;
    for (size_t i = 0; i < grant.flow_count; ++i) {
        const slotwise_flow_bytes &flow = grant.flows[i];
        const auto named = std::find_if(m_channels.begin(), m_channels.end(), [&flow](const auto &entry) {
            return std::to_string(entry.first) == flow.id;
        });
        NS_ABORT_MSG_IF(named == m_channels.end(),
                        "Slotwise: a grant's flow " << flow.id << " is not a bearer of its user");
        shares.push_back({named->first, flow.bytes});
    }
    return shares;
}

std::vector<Share> Bearers::ByPriority() const {
    std::vector<Share> shares;
    for (const bool urgent : {true, false})
        for (const auto &[number, channel] : m_channels)
            if (channel.BacklogBytes() &&
                urgent == (number <= LAST_SIGNALLING_CHANNEL || channel.terms.guaranteedBps > 0))
                shares.push_back({number, channel.BacklogBytes()});
    return shares;
}

// What a channel cannot use passes to the next, and what is left at the end goes to the last PDU.
std::vector<RlcPduListElement_s> Bearers::Fill(const std::vector<Share> &shares, uint32_t blockBytes) {
    std::vector<RlcPduListElement_s> pdus;
    uint32_t allowed = 0;
    for (const Share &share : shares) {
        allowed = std::min(allowed + share.bytes, blockBytes);
        auto &queues = m_channels.at(share.channel).queued;
        for (uint32_t &queued : queues) {
            if (!queued)
                continue;
            const bool indivisible = share.channel == COMMON_CHANNEL || &queued == &queues.front();
            const uint32_t size = std::min(RoomFor(queued), allowed);
            if (size < SMALLEST_PDU || (indivisible && size < queued))
                break;
            pdus.push_back({share.channel, static_cast<uint16_t>(size)});
            allowed -= size;
            blockBytes -= size;
            // An estimate, until the RLC next reports.
            queued = size >= queued ? 0 : queued - (size - SHORTEST_HEADER);
        }
    }
    if (!pdus.empty())
        pdus.back().m_size += blockBytes;
    return pdus;
}

} // namespace ns3::slotwise
