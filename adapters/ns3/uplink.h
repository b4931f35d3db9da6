// Random access and a plain uplink: retransmissions first, then equal runs of PRBs in turn.
#pragma once

#include <ns3/ff-mac-sched-sap.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-common.h>

#include <array>
#include <map>

namespace ns3::slotwise {

class Uplink {
  public:
    void SetBandwidth(int prbs) { m_prbs = prbs; }
    void AddUser(uint16_t rnti) { m_users[rnti]; }
    void RemoveUser(uint16_t rnti) { m_users.erase(rnti); }
    void NoteBuffer(const MacCeListElement_s &report);
    void NoteSounding(const FfMacSchedSapProvider::SchedUlCqiInfoReqParameters &report);

    // Call both once a slot, in this order. A request that finds no room is left for the user to repeat.
    std::vector<BuildRarListElement_s> AnswerAccess(const std::vector<RachListElement_s> &requests);
    std::vector<UlDciListElement_s> Schedule(const std::vector<UlInfoListElement_s> &feedback);

  private:
    struct Sent {
        UlDciListElement_s dci;
        uint64_t slot = 0;
        int tries = 0;
    };
    struct User {
        uint32_t queuedBytes = 0;
        uint8_t mcs = 0;
        uint64_t servedAt = 0;
        std::array<Sent, HARQ_PERIOD> sent; // HARQ is synchronous: by slot, modulo its period.
    };

    UlDciListElement_s Grant(User &user, UlDciListElement_s dci, int tries);

    Ptr<LteAmc> m_amc = CreateObject<LteAmc>();
    std::map<uint16_t, User> m_users;
    uint64_t m_slot = 1;
    int m_prbs = 0;
    int m_usedPrbs = 0;
};

} // namespace ns3::slotwise
