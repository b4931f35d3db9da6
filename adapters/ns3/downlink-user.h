// What a base station keeps of one user's downlink: its reports, its queues and its HARQ processes.
#pragma once

#include "bearers.h"

#include <ns3/ff-mac-sched-sap.h>

#include <array>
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

    void NoteCqi(const CqiListElement_s &report);
    // Null if all are busy. A process whose DCI was lost gets no feedback, and is free again after a while.
    HarqProcess *FreeProcess(uint64_t slot);

    Bearers bearers;
    std::vector<uint8_t> cqi; // An RBG each.
    std::array<HarqProcess, 8> processes;

  private:
    bool m_hasSubbands = false;
};

} // namespace ns3::slotwise
