#include "udp-flow.h"

#include <ns3/inet-socket-address.h>
#include <ns3/ipv4.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/seq-ts-header.h>
#include <ns3/simulator.h>
#include <ns3/udp-client-server-helper.h>
#include <ns3/uinteger.h>

namespace ns3 {

namespace {

constexpr double TRAFFIC_STARTS_S = 0.15;

} // namespace

UdpFlow::UdpFlow(Ptr<Node> from, Ptr<Node> to, const Traffic &traffic, uint32_t user, uint32_t users,
                 Period counted)
    : m_budget(traffic.budget), m_counted(counted) {
    const uint16_t port = traffic.firstPort + user;
    const double intervalS = 8 * traffic.packetBytes / traffic.rateBps;
    const Time first = Seconds(TRAFFIC_STARTS_S + intervalS * user / users), interval = Seconds(intervalS);
    UdpClientHelper source(to->GetObject<Ipv4>()->GetAddress(1, 0).GetLocal(), port);
    source.SetAttribute("PacketSize", UintegerValue(traffic.packetBytes));
    source.SetAttribute("Interval", TimeValue(interval));
    source.SetAttribute("MaxPackets", UintegerValue(UINT32_MAX));
    source.Install(from).Start(first);
    for (Time sent = first; sent < counted.end; sent += interval)
        m_sent += counted.Holds(sent);
    const PacketSinkHelper sink("ns3::UdpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port));
    sink.Install(to).Get(0)->TraceConnectWithoutContext("Rx", MakeCallback(&UdpFlow::Receive, this));
}

void UdpFlow::Receive(Ptr<const Packet> packet, const Address &) {
    SeqTsHeader stamp;
    packet->PeekHeader(stamp);
    if (m_counted.Holds(Simulator::Now()))
        m_receivedBytes += packet->GetSize();
    m_inTime += m_counted.Holds(stamp.GetTs()) && Simulator::Now() - stamp.GetTs() <= m_budget;
}

double UdpFlow::ReceivedBps() const {
    return 8 * m_receivedBytes / (m_counted.end - m_counted.start).GetSeconds();
}

double UdpFlow::InTimeShare() const {
    return m_sent ? static_cast<double>(m_inTime) / m_sent : 1;
}

} // namespace ns3
