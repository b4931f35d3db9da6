// An eNB's uplink. Random access and retransmissions come first, and a cell of the service has the rest.
#pragma once

#include "remote-cell.h"
#include "uplink-user.h"

#include <ns3/lte-amc.h>

namespace ns3::slotwise {

class Uplink {
  public:
    // The last three are those of its RemoteCell.
    Uplink(int prbs, const slotwise_config &config, const std::string &json, uint32_t timeoutUs)
        : m_cell(config, json, timeoutUs), m_prbs(prbs), m_taken(prbs) {}

    void AddUser(uint16_t rnti, Ptr<FfMacScheduler> scheduler);
    void RemoveUser(uint16_t rnti);
    void AddBearer(uint16_t rnti, const LogicalChannelConfigListElement_s &config);
    void RemoveBearer(uint16_t rnti, uint8_t channel);
    void NoteBuffer(const MacCeListElement_s &report);
    void NoteSinr(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters &report);

    // Call both once a slot, in this order. A request that finds no room is left for the user to repeat.
    std::vector<BuildRarListElement_s> AnswerAccess(const std::vector<RachListElement_s> &requests);
    std::vector<UlDciListElement_s> Schedule(const std::vector<UlInfoListElement_s> &words);

  private:
    std::vector<slotwise_feedback> TakeFeedback(const std::vector<UlInfoListElement_s> &words);
    void Unblock();
    void SendAgain(UplinkBlock block);
    bool AskService(const std::vector<slotwise_feedback> &feedback);
    void FallBack();
    void SendNew(uint16_t rnti, int first, int prbs, int mcs, std::optional<uint64_t> grantSlot);
    void Send(const UplinkBlock &block);

    // How many PRBs are free in a row from `first`.
    int FreeFrom(int first) const;
    void Take(int first, int prbs);

    RemoteCell m_cell;
    const int m_prbs;
    Ptr<LteAmc> m_amc = CreateObject<LteAmc>();
    HandsetPowers m_powers;
    std::map<uint16_t, UplinkUser> m_users;
    bool m_hasTraffic = false; // The service is not asked before the first buffer report.

    uint64_t m_slot = 1;
    std::vector<bool> m_taken;         // A PRB each.
    std::vector<uint16_t> m_puschSinr; // Of the blocks whose feedback is due.
    std::vector<UlDciListElement_s> m_dcis;
};

} // namespace ns3::slotwise
