// One of an eNB's two cells in the service. What the service refuses ends the simulation; what it misses does
// not.
#pragma once

#include "slotwise.h"

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace ns3::slotwise {

constexpr unsigned HIGHEST_MCS = 28; // The last row of ns-3's tables of transport block sizes.

// A slot that has all but its channel. It points into the vectors.
slotwise_slot SlotOf(uint64_t number, const std::vector<uint32_t> &users,
                     const std::vector<double> &backlogBytes, const std::vector<slotwise_prbs> &reserved,
                     const std::vector<slotwise_feedback> &feedback);

class RemoteCell {
  public:
    // Creates the cell from `json`, or starts it afresh.
    RemoteCell(const slotwise_config &config, const std::string &json, uint32_t timeoutUs);
    // Says on standard error how many slots went unanswered, if any did.
    ~RemoteCell();

    // These reach the service before the next slot, or as soon after as it answers.
    void PutUser(uint16_t rnti, const std::string &json) { m_changes[rnti] = json; }
    void DeleteUser(uint16_t rnti) { m_changes[rnti] = std::nullopt; }

    // Empty if there was no reply in time, or the service has yet to hear of a change to the flows.
    std::optional<slotwise_reply> Schedule(const slotwise_slot &slot, const slotwise_slot_extras &extras);

  private:
    bool SendChanges(uint64_t slot);

    std::unique_ptr<slotwise_client, decltype(&slotwise_close)> m_client;
    std::string m_id;
    uint32_t m_timeoutUs;
    std::map<uint16_t, std::optional<std::string>> m_changes;
    uint64_t m_retryAt = 0, m_slots = 0, m_missed = 0;
    std::string m_lastMiss;
};

} // namespace ns3::slotwise
