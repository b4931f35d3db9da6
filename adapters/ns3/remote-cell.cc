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

void RemoteCell::SendChanges(uint64_t slot) {
    while (!m_changes.empty() && slot >= m_retryAt) {
        const auto [rnti, demandBps] = *m_changes.begin();
        const std::string json =
            demandBps > 0u ? "{\"demand_bps\": " + std::to_string(*demandBps) + "}" : "{}";
        slotwise_problem problem;
        const slotwise_status status =
            demandBps ? slotwise_put_user(m_client.get(), rnti, json.c_str(), SETUP_US, &problem)
                      : slotwise_delete_user(m_client.get(), rnti, SETUP_US, &problem);
        if (status == SLOTWISE_LATE || status == SLOTWISE_UNREACHABLE)
            m_retryAt = slot + RETRY_SLOTS;
        else if (status == SLOTWISE_REFUSED && std::strcmp(problem.code, "unknown_user"))
            Stop(m_id, problem);
        else
            m_changes.erase(rnti);
    }
}

std::optional<slotwise_reply> RemoteCell::Schedule(const slotwise_slot &slot) {
    SendChanges(slot.number);
    slotwise_reply reply;
    slotwise_problem problem;
    const slotwise_status status = slotwise_schedule(m_client.get(), &slot, &reply, m_timeoutUs, &problem);
    ++m_slots;
    if (status == SLOTWISE_OK)
        return reply;
    if (status == SLOTWISE_REFUSED)
        Stop(m_id, problem);
    ++m_missed;
    m_lastMiss = problem.detail;
    return std::nullopt;
}

} // namespace ns3::slotwise
