// One user's logical channels. Each is a flow of the downlink's cell, and its id is the channel's number.
#pragma once

#include "slotwise.h"

#include <ns3/ff-mac-sched-sap.h>

#include <array>
#include <map>
#include <string>

namespace ns3::slotwise {

// What a flow is promised. A rate of 0 is none.
struct FlowTerms {
    uint8_t qci = 0; // Signalling has none.
    uint64_t guaranteedBps = 0, maximumBps = 0;
};

// The bearer's terms, given its rates in one direction.
FlowTerms TermsOf(const LogicalChannelConfigListElement_s &config, uint64_t guaranteedBps,
                  uint64_t maximumBps);
// A user with these flows, by id, as the service takes it.
std::string UserJson(const std::map<uint8_t, FlowTerms> &flows);

// One channel's part of a transport block.
struct Share {
    uint8_t channel;
    uint32_t bytes;
};

class Bearers {
  public:
    Bearers();

    void Add(const LogicalChannelConfigListElement_s &config);
    void Remove(uint8_t channel) { m_channels.erase(channel); }
    bool Has(uint8_t channel) const { return m_channels.count(channel); }
    // The user, as the service takes it.
    std::string Json() const;

    void NoteQueue(const FfMacSchedSapProvider::SchedDlRlcBufferReqParameters &report);
    void NoteDiscard(uint8_t channel, uint32_t bytes);
    // Appends a value for each flow to both, and counts discards afresh. A backlog includes the RLC's
    // headers.
    void Report(std::vector<double> &backlogBytes, std::vector<double> &discardedBytes);

    // What the grant gives each channel, dearest first.
    std::vector<Share> AsGranted(const slotwise_grant &grant) const;
    // All that is queued, with signalling and guaranteed bearers first.
    std::vector<Share> ByPriority() const;
    // The PDUs of a transport block of this size. They are taken off the queues.
    std::vector<RlcPduListElement_s> Fill(const std::vector<Share> &shares, uint32_t blockBytes);

  private:
    struct Channel {
        FlowTerms terms;
        std::array<uint32_t, 3> queued{}; // Bytes of status, of repeats and of new data: the RLC's own order.
        uint32_t discardedBytes = 0;

        uint32_t BacklogBytes() const;
    };

    std::map<uint8_t, Channel> m_channels;
};

} // namespace ns3::slotwise
