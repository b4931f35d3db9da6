// One LTE cell under fading, with UDP flows to each user. Prints what the applications received, as JSON.
#include "fading-trace.h"
#include "udp-flow.h"

#include <ns3/boolean.h>
#include <ns3/command-line.h>
#include <ns3/config.h>
#include <ns3/double.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/lte-helper.h>
#include <ns3/mobility-helper.h>
#include <ns3/point-to-point-epc-helper.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <deque>
#include <filesystem>
#include <iostream>
#include <unistd.h>

using namespace ns3;

namespace {

constexpr double CARRIER_HZ = 2.12e9; // ns-3's default channel.
constexpr double NEAREST_M = 35;
constexpr double COUNTING_STARTS_S = 0.4;
constexpr uint16_t VIDEO_PORT = 5000, VOICE_PORT = 6000, DOWNLOAD_PORT = 7000, PORTS = 100;
constexpr double VOICE_HEADERS =
    1.75; // A voice packet with its UDP, IP, PDCP and RLC headers, over its payload.

struct Options {
    std::string scheduler = "ns3::SlotwiseFfMacScheduler";
    uint32_t seed = 1;
    uint32_t users = 10;
    uint16_t prbs = 25;
    double rateBps = 400e3;
    double bearerFactor = 1.04;
    double maximumFactor = 0;
    double radiusM = 1500;
    double speedKmh = 3;
    double seconds = 2;
    bool uplink = false;
    bool mixed = false;
};

Options Parse(int argc, char **argv) {
    Options options;
    CommandLine line;
    line.AddValue("scheduler", "Its type; set its attributes with --TYPE::Name=value", options.scheduler);
    line.AddValue("seed", "Of the positions, the fading and the errors", options.seed);
    line.AddValue("users", "How many, up to 79", options.users);
    line.AddValue("prbs", "The bandwidth: 6, 15, 25, 50, 75 or 100", options.prbs);
    line.AddValue("rate", "Of each video flow, in bit/s", options.rateBps);
    line.AddValue("bearer", "Its guaranteed rate over that; 0 for best effort", options.bearerFactor);
    line.AddValue("maximum", "Its maximum rate over its guaranteed rate; 0 for none", options.maximumFactor);
    line.AddValue("mixed", "Give each user a voice call and a download too", options.mixed);
    line.AddValue("radius", "Of the cell, in metres", options.radiusM);
    line.AddValue("speed", "For the fading, in km/h", options.speedKmh);
    line.AddValue("seconds", "For which the rates are counted", options.seconds);
    line.AddValue("uplink", "Send the flows from the users instead", options.uplink);
    line.Parse(argc, argv);
    NS_ABORT_MSG_IF(options.users < 1 || options.users > 79, "--users: expected 1 to 79");
    NS_ABORT_MSG_IF(options.rateBps <= 0 || options.seconds <= 0, "--rate, --seconds: expected more than 0");
    NS_ABORT_MSG_IF(options.bearerFactor < 0, "--bearer: expected 0 or more");
    NS_ABORT_MSG_IF(options.maximumFactor && (options.maximumFactor < 1 || !options.bearerFactor),
                    "--maximum: expected 0, or 1 or more with a --bearer");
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

// One by one: given a container, ns-3 3.37 stops after its first device.
void AddBearers(Ptr<LteHelper> lte, const NetDeviceContainer &devices, EpsBearer::Qci qci,
                const Traffic &traffic, double guaranteedFactor, double maximumFactor) {
    GbrQosInformation rates;
    rates.gbrDl = rates.gbrUl = guaranteedFactor * traffic.rateBps;
    rates.mbrDl = rates.mbrUl = maximumFactor * rates.gbrDl;
    EpcTft::PacketFilter down, up;
    down.localPortStart = up.remotePortStart = traffic.firstPort;
    down.localPortEnd = up.remotePortEnd = traffic.firstPort + PORTS - 1;
    for (uint32_t user = 0; user < devices.GetN() && rates.gbrDl; ++user) {
        const auto filters = Create<EpcTft>();
        filters->Add(down);
        filters->Add(up);
        lte->ActivateDedicatedEpsBearer(devices.Get(user), EpsBearer(qci, rates), filters);
    }
}

std::string Listed(const std::deque<UdpFlow> &flows, double (UdpFlow::*figure)() const) {
    std::string list;
    for (const UdpFlow &flow : flows)
        list += (list.empty() ? "" : ", ") + std::to_string((flow.*figure)());
    return '[' + list + ']';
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

    // The budgets are those of QCIs 2, 1 and 9. Voice is a 12.2 kbit/s codec's frame in RTP, every 20 ms.
    const Traffic video{VIDEO_PORT, 1000, options.rateBps, MilliSeconds(150)};
    const Traffic voice{VOICE_PORT, 44, 17.6e3, MilliSeconds(100)};
    const Traffic download{DOWNLOAD_PORT, 1400, 2e6, MilliSeconds(300)};
    // The video's bearer comes last, because Pss and Cqa take a user's target rate from its last bearer.
    if (options.mixed)
        AddBearers(lte, devices, EpsBearer::GBR_CONV_VOICE, voice, VOICE_HEADERS, 0);
    AddBearers(lte, devices, EpsBearer::GBR_CONV_VIDEO, video, options.bearerFactor, options.maximumFactor);

    const Ptr<Node> server = AddServer(core->GetPgwNode());
    const Period counted{Seconds(COUNTING_STARTS_S), Seconds(COUNTING_STARTS_S) + Seconds(options.seconds)};
    std::deque<UdpFlow> videos, calls, downloads;
    for (uint32_t user = 0; user < options.users; ++user) {
        const Ptr<Node> node = users.Get(user);
        RouteByDefault(node, core->GetUeDefaultGatewayAddress());
        const Ptr<Node> from = options.uplink ? node : server, to = options.uplink ? server : node;
        videos.emplace_back(from, to, video, user, options.users, counted);
        if (options.mixed) {
            calls.emplace_back(from, to, voice, user, options.users, counted);
            downloads.emplace_back(from, to, download, user, options.users, counted);
        }
    }
    Simulator::Stop(counted.end + (options.mixed ? video.budget : Time()));
    Simulator::Run();
    std::cout << R"({"received_bps": )" << Listed(videos, &UdpFlow::ReceivedBps);
    if (options.mixed)
        std::cout << R"(, "video_in_time": )" << Listed(videos, &UdpFlow::InTimeShare)
                  << R"(, "voice_in_time": )" << Listed(calls, &UdpFlow::InTimeShare)
                  << R"(, "download_bps": )" << Listed(downloads, &UdpFlow::ReceivedBps);
    std::cout << '}' << std::endl;
    Simulator::Destroy();
}
