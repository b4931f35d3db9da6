#include "remote-cell.h"

#include <ns3/abort.h>

#include <cstring>

namespace ns3::slotwise {

namespace {

constexpr uint32_t SETUP_US = 60'000'000;
constexpr uint64_t RETRY_SLOTS = 100;

[[noreturn]] void Stop(const std::string &cell, const slotwise_problem &problem) {
    NS_FATAL_ERROR("Slotwise, cell " << cell << ": " << problem.code << ": " << problem.detail);
}

} // namespace

slotwise_slot SlotOf(uint64_t number, const std::vector<uint32_t> &users,
                     const std::vector<double> &backlogBytes, const std::vector<slotwise_prbs> &reserved,
                     const std::vector<slotwise_feedback> &feedback) {
    slotwise_slot slot{};
    slot.number = number;
    slot.users = users.size();
    slot.ids = users.data();
    slot.backlog_bytes = backlogBytes.data();
    slot.reserved = reserved.data();
    slot.reserved_count = reserved.size();
    slot.feedback = feedback.data();
    slot.feedback_count = feedback.size();
    return slot;
}

RemoteCell::RemoteCell(const slotwise_config &config, const std::string &json, uint32_t timeoutUs)
    : m_client(nullptr, slotwise_close), m_id(config.cell), m_timeoutUs(timeoutUs) {
    slotwise_problem problem;
    m_client.reset(slotwise_open(&config, &problem));
    if (!m_client || slotwise_put_cell(m_client.get(), json.c_str(), SETUP_US, &problem) ||
        slotwise_reset_cell(m_client.get(), SETUP_US, &problem) ||
        slotwise_connect(m_client.get(), SETUP_US, &problem))
        Stop(m_id, problem);
}

RemoteCell::~RemoteCell() {
    if (m_missed)
        std::cerr << "Slotwise, cell " << m_id << ": the fallback scheduled " << m_missed << " of " << m_slots
                  << " slots. The last: " << m_lastMiss << std::endl;
}

// Returns whether none is left.
bool RemoteCell::SendChanges(uint64_t slot) {
    while (!m_changes.empty() && slot >= m_retryAt) {
        const auto [rnti, json] = *m_changes.begin();
        slotwise_problem problem;
        const slotwise_status status =
            json ? slotwise_put_user(m_client.get(), rnti, json->c_str(), SETUP_US, &problem)
                 : slotwise_delete_user(m_client.get(), rnti, SETUP_US, &problem);
        if (status == SLOTWISE_LATE || status == SLOTWISE_UNREACHABLE) {
            m_retryAt = slot + RETRY_SLOTS;
            m_lastMiss = problem.detail;
        } else if (status == SLOTWISE_REFUSED && std::strcmp(problem.code, "unknown_user")) {
            Stop(m_id, problem);
        } else {
            m_changes.erase(rnti);
        }
    }
    return m_changes.empty();
}

std::optional<slotwise_reply> RemoteCell::Schedule(const slotwise_slot &slot,
                                                   const slotwise_slot_extras &extras) {
    ++m_slots;
    if (SendChanges(slot.number)) {
        slotwise_reply reply;
        slotwise_problem problem;
        const slotwise_status status =
            slotwise_schedule_with(m_client.get(), &slot, &extras, &reply, m_timeoutUs, &problem);
        if (status == SLOTWISE_OK)
            return reply;
        if (status == SLOTWISE_REFUSED)
            Stop(m_id, problem);
        m_lastMiss = problem.detail;
    }
    ++m_missed;
    return std::nullopt;
}

} // namespace ns3::slotwise
