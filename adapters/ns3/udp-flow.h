// A UDP flow of constant rate, counted at its receiving application.
#pragma once

#include <ns3/node.h>
#include <ns3/nstime.h>
#include <ns3/packet.h>

namespace ns3 {

struct Traffic {
    uint16_t firstPort; // Each user's port is this plus its number.
    uint32_t packetBytes;
    double rateBps;
    Time budget;
};

struct Period {
    Time start, end;

    bool Holds(Time time) const { return start <= time && time < end; }
};

class UdpFlow {
  public:
    // The users' first packets are spread over one interval.
    UdpFlow(Ptr<Node> from, Ptr<Node> to, const Traffic &traffic, uint32_t user, uint32_t users,
            Period counted);
    UdpFlow(const UdpFlow &) = delete; // ns-3 holds its address.

    // Of what arrived in the period.
    double ReceivedBps() const;
    // Of the packets sent in the period, the share that arrived within the budget.
    double InTimeShare() const;

  private:
    void Receive(Ptr<const Packet> packet, const Address &);

    Time m_budget;
    Period m_counted;
    uint64_t m_receivedBytes = 0, m_sent = 0, m_inTime = 0;
};

} // namespace ns3
