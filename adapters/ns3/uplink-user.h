// What a base station keeps of one user's uplink: its channel, its headroom, its queues and its last grants.
#pragma once

#include "bearers.h"
#include "traces.h"

#include <ns3/lte-common.h>

#include <deque>
#include <optional>

namespace ns3::slotwise {

struct UplinkBlock {
    UlDciListElement_s dci;
    uint64_t sentAt = 0;
    int tries = 0;
    std::optional<uint64_t> grantSlot; // Empty where the fallback made the grant.
};

class UplinkUser {
  public:
    explicit UplinkUser(int prbs);

    void AddBearer(const LogicalChannelConfigListElement_s &config);
    void RemoveBearer(uint8_t channel) { m_bearers.erase(channel); }
    // The user, as the service takes it. Each logical channel group is a flow, whose id is its number.
    std::string Json() const { return UserJson(Groups()); }

    // `sinr` has the whole band in ns-3's fixed point, and the user sent on `prbs` of it from `first`.
    void NoteSinr(const std::vector<uint16_t> &sinr, int first, int prbs, Power power);
    // Of one PRB, while the handset is under its power limit.
    double SinrDb(int prb) const { return m_fullPowerSinrDb[prb] - m_headroomDb; }
    // For a grant of one PRB.
    double HeadroomDb() const { return m_headroomDb; }

    // A buffer report that arrived in this slot. The grants in flight are taken off it.
    void NoteBuffer(const std::vector<uint8_t> &levels, uint64_t slot);
    // Appends a value for each flow.
    void Report(std::vector<double> &backlogBytes) const;
    int GroupsWithData() const;
    // The smallest transport block in which the handset would send any data.
    uint32_t FewestBytes() const;

    // Keeps the block for HARQ, and takes a new one off the queues.
    void Send(const UplinkBlock &block);
    // The block whose feedback is due in this slot, or null.
    const UplinkBlock *Due(uint64_t slot) const;
    uint64_t ServedAt() const { return m_servedAt; }

    // Call one of these for each block that is due: the handset sent it, or sent nothing.
    void NoteHeard(const UplinkBlock &block);
    void NoteSilence() { ++m_silences; }
    // ns-3's acknowledged mode cannot cut up a PDU that it must repeat, and sends nothing until it fits. So a
    // handset that has data and stays silent is given the largest of its last blocks again.
    std::optional<UlDciListElement_s> TakeUnblockingGrant();

  private:
    struct Bearer {
        uint8_t group;
        FlowTerms terms;
    };

    std::map<uint8_t, FlowTerms> Groups() const;
    void Drain(const UplinkBlock &block);

    std::map<uint8_t, Bearer> m_bearers;
    std::array<uint32_t, 4> m_queuedBytes{}; // A group each.
    std::vector<double> m_fullPowerSinrDb;   // A PRB each, as if it had all of the handset's power.
    double m_headroomDb = 0;
    std::array<UplinkBlock, HARQ_PERIOD> m_sent; // HARQ is synchronous: by slot, modulo its period.
    uint64_t m_servedAt = 0;
    std::deque<UplinkBlock> m_heard; // The last that it sent, oldest first.
    int m_silences = 0;              // In a row.
};

} // namespace ns3::slotwise
