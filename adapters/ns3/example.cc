// One LTE cell under fading, with a UDP flow to each user. Prints the rates that the applications received.
#include "fading-trace.h"

#include <ns3/boolean.h>
#include <ns3/command-line.h>
#include <ns3/config.h>
#include <ns3/double.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/lte-helper.h>
#include <ns3/mobility-helper.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/packet-sink.h>
#include <ns3/point-to-point-epc-helper.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/string.h>
#include <ns3/udp-client-server-helper.h>
#include <ns3/uinteger.h>

#include <filesystem>
#include <iostream>
#include <unistd.h>

using namespace ns3;

namespace {

constexpr double CARRIER_HZ = 2.12e9; // ns-3's default channel.
constexpr double NEAREST_M = 35;
constexpr double TRAFFIC_STARTS_S = 0.15;
constexpr double COUNTING_STARTS_S = 0.4;
constexpr int PACKET_BYTES = 1000;
constexpr int PORT = 5000;

struct Options {
    std::string scheduler = "ns3::SlotwiseFfMacScheduler";
    uint32_t seed = 1;
    uint32_t users = 10;
    uint16_t prbs = 25;
    double rateBps = 400e3;
    double bearerFactor = 1.04;
    double radiusM = 1500;
    double speedKmh = 3;
    double seconds = 2;
    bool uplink = false;
};

Options Parse(int argc, char **argv) {
    Options options;
    CommandLine line;
    line.AddValue("scheduler", "Its type; set its attributes with --TYPE::Name=value", options.scheduler);
    line.AddValue("seed", "Of the positions, the fading and the errors", options.seed);
    line.AddValue("users", "How many, up to 79", options.users);
    line.AddValue("prbs", "The bandwidth: 6, 15, 25, 50, 75 or 100", options.prbs);
    line.AddValue("rate", "Of each flow, in bit/s", options.rateBps);
    line.AddValue("bearer", "The guaranteed rate over the flow's; 0 for best effort", options.bearerFactor);
    line.AddValue("radius", "Of the cell, in metres", options.radiusM);
    line.AddValue("speed", "For the fading, in km/h", options.speedKmh);
    line.AddValue("seconds", "For which the rates are counted", options.seconds);
    line.AddValue("uplink", "Send the flows from the users instead", options.uplink);
    line.Parse(argc, argv);
    NS_ABORT_MSG_IF(options.users < 1 || options.users > 79, "--users: expected 1 to 79");
    NS_ABORT_MSG_IF(options.rateBps <= 0 || options.seconds <= 0, "--rate, --seconds: expected more than 0");
    return options;
}

// A macro cell of 20 W with the path loss 128.1 + 37.6 log10(km) dB.
void SetDefaults() {
    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(43));
    Config::SetDefault("ns3::LteUePhy::TxPower", DoubleValue(23));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(80));
    Config::SetDefault("ns3::LteHelper::PathlossModel", StringValue("ns3::LogDistancePropagationLossModel"));
    Config::SetDefault("ns3::LogDistancePropagationLossModel::Exponent", DoubleValue(3.76));
    Config::SetDefault("ns3::LogDistancePropagationLossModel::ReferenceLoss", DoubleValue(15.3));
}

// Steps of the golden ratio spread any number of users evenly over the area, and one more moves no other.
void Place(const NodeContainer &station, const NodeContainer &users, double radiusM) {
    auto positions = CreateObject<ListPositionAllocator>();
    positions->Add(Vector(0, 0, 0));
    auto random = CreateObject<UniformRandomVariable>();
    random->SetStream(0);
    const double first = random->GetValue();
    for (uint32_t user = 0; user < users.GetN(); ++user) {
        const double area = std::fmod(first + user * (std::sqrt(5) - 1) / 2, 1);
        positions->Add(Vector(std::max(NEAREST_M, radiusM * std::sqrt(area)), 0, 0));
    }
    MobilityHelper mobility;
    mobility.SetPositionAllocator(positions);
    mobility.Install(NodeContainer(station, users));
}

void RouteByDefault(Ptr<Node> node, Ipv4Address gateway) {
    Ipv4StaticRoutingHelper().GetStaticRouting(node->GetObject<Ipv4>())->SetDefaultRoute(gateway, 1);
}

Ptr<Node> AddServer(Ptr<Node> gateway) {
    auto server = CreateObject<Node>();
    InternetStackHelper().Install(server);
    PointToPointHelper wire;
    wire.SetDeviceAttribute("DataRate", StringValue("100Gbps"));
    const auto ends = Ipv4AddressHelper("1.0.0.0", "255.0.0.0").Assign(wire.Install(gateway, server));
    RouteByDefault(server, ends.GetAddress(0));
    return server;
}

Ptr<PacketSink> AddFlow(Ptr<Node> from, Ptr<Node> to, uint32_t user, const Options &options) {
    const uint16_t port = PORT + user;
    const double intervalS = 8 * PACKET_BYTES / options.rateBps;
    UdpClientHelper source(to->GetObject<Ipv4>()->GetAddress(1, 0).GetLocal(), port);
    source.SetAttribute("PacketSize", UintegerValue(PACKET_BYTES));
    source.SetAttribute("Interval", TimeValue(Seconds(intervalS)));
    source.SetAttribute("MaxPackets", UintegerValue(UINT32_MAX));
    source.Install(from).Start(Seconds(TRAFFIC_STARTS_S + intervalS * user / options.users));
    const PacketSinkHelper sink("ns3::UdpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port));
    return DynamicCast<PacketSink>(sink.Install(to).Get(0));
}

void RunAndPrint(const std::vector<Ptr<PacketSink>> &sinks, double seconds) {
    Simulator::Stop(Seconds(COUNTING_STARTS_S));
    Simulator::Run();
    std::vector<uint64_t> before(sinks.size());
    std::transform(sinks.begin(), sinks.end(), before.begin(), [](auto sink) { return sink->GetTotalRx(); });
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
    std::cout << "{\"received_bps\": [";
    for (size_t user = 0; user < sinks.size(); ++user)
        std::cout << (user ? ", " : "")
                  << std::lround(8 * (sinks[user]->GetTotalRx() - before[user]) / seconds);
    std::cout << "]}" << std::endl;
}

} // namespace

int main(int argc, char **argv) {
    SetDefaults();
    const Options options = Parse(argc, argv);
    RngSeedManager::SetRun(options.seed);

    auto lte = CreateObject<LteHelper>();
    auto core = CreateObject<PointToPointEpcHelper>();
    lte->SetEpcHelper(core);
    lte->SetSchedulerType(options.scheduler);
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(options.prbs));
    lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(options.prbs));

    std::string trace = std::filesystem::temp_directory_path() / "fading-XXXXXX";
    NS_ABORT_MSG_IF(close(mkstemp(trace.data())), "cannot create " << trace);
    WriteFadingTrace(trace, options.prbs, options.speedKmh / 3.6 * CARRIER_HZ / 3e8, options.seed);
    lte->SetFadingModel("ns3::TraceFadingLossModel");
    lte->SetFadingModelAttribute("TraceFilename", StringValue(trace));
    lte->SetFadingModelAttribute("SamplesNum", UintegerValue(TRACE_SAMPLES));
    lte->SetFadingModelAttribute("RbNum", UintegerValue(options.prbs));
    lte->Initialize();
    std::filesystem::remove(trace);

    const NodeContainer station(1), users(options.users);
    Place(station, users, options.radiusM);
    const auto stationDevice = lte->InstallEnbDevice(station), devices = lte->InstallUeDevice(users);
    lte->AssignStreams(NetDeviceContainer(stationDevice, devices), 1);
    InternetStackHelper().Install(users);
    core->AssignUeIpv4Address(devices);
    lte->Attach(devices, stationDevice.Get(0));
    if (options.bearerFactor > 0) {
        GbrQosInformation rates;
        rates.gbrDl = rates.mbrDl = options.bearerFactor * options.rateBps;
        const EpsBearer bearer(EpsBearer::GBR_CONV_VIDEO, rates);
        // One by one: given a container, ns-3 3.37 stops after its first device.
        for (uint32_t user = 0; user < options.users; ++user)
            lte->ActivateDedicatedEpsBearer(devices.Get(user), bearer, EpcTft::Default());
    }

    const Ptr<Node> server = AddServer(core->GetPgwNode());
    std::vector<Ptr<PacketSink>> sinks;
    for (uint32_t user = 0; user < options.users; ++user) {
        const Ptr<Node> node = users.Get(user);
        RouteByDefault(node, core->GetUeDefaultGatewayAddress());
        sinks.push_back(options.uplink ? AddFlow(node, server, user, options)
                                       : AddFlow(server, node, user, options));
    }
    RunAndPrint(sinks, options.seconds);
    Simulator::Destroy();
}
