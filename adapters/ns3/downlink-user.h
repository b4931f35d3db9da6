// What a base station keeps of one user's downlink: its reports, its queues and its HARQ processes.
#pragma once

#include <ns3/ff-mac-sched-sap.h>

#include <array>
#include <map>
#include <optional>

namespace ns3::slotwise {

struct HarqProcess {
    enum { FREE, SENT, FAILED } state = FREE;
    BuildDataListElement_s block;
    uint64_t sentAt = 0;
    std::optional<uint64_t> grantSlot; // Empty where the fallback made the grant.
};

class DownlinkUser {
  public:
    // The lowest CQI stands in until the first report.
    explicit DownlinkUser(size_t rbgs) : cqi(rbgs, 1) {}

    void AddBearer(const LogicalChannelConfigListElement_s &bearer);
    void RemoveBearer(uint8_t channel) { m_bearers.erase(channel); }
    uint64_t GuaranteedBps() const;

    void NoteQueue(const FfMacSchedSapProvider::SchedDlRlcBufferReqParameters &report);
    void NoteCqi(const CqiListElement_s &report);
    // With room for the RLC's headers.
    uint32_t BacklogBytes() const;
    // Share a transport block among the bearers, and take it off their queues.
    std::vector<RlcPduListElement_s> Fill(uint32_t bytes);

    // Null if all are busy. A process whose DCI was lost gets no feedback, and is free again after a while.
    HarqProcess *FreeProcess(uint64_t slot);

    std::vector<uint8_t> cqi; // An RBG each.
    std::array<HarqProcess, 8> processes;

  private:
    struct Bearer {
        uint64_t guaranteedBps = 0;
        std::array<uint32_t, 3> queued{}; // Bytes of status, of repeats and of new data: the RLC's own order.
    };

    std::map<uint8_t, Bearer> m_bearers; // By logical channel.
    bool m_hasSubbands = false;
};

} // namespace ns3::slotwise
