// One CUBIC flow over topologies/dumbbell.yaml for 20 s, in ns-3 and with no tracing.
// It prints the goodput in Mbit/s.
#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/point-to-point-module.h>
#include <ns3/traffic-control-module.h>

#include <iostream>

using namespace ns3;

int main()
{
    const double seconds = 20;
    const uint16_t port = 10000;
    Config::SetDefault("ns3::TcpL4Protocol::SocketType", TypeIdValue(TcpCubic::GetTypeId()));
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(4 << 20));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(4 << 20));

    NodeContainer nodes(4);
    InternetStackHelper().Install(nodes);
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    Ipv4Address server;
    for (uint32_t n = 0; n < 3; n++) {
        const bool bottleneck = n == 1;
        PointToPointHelper link;
        link.SetDeviceAttribute("DataRate", StringValue(bottleneck ? "40Mbps" : "500Mbps"));
        link.SetChannelAttribute("Delay", StringValue(bottleneck ? "50ms" : "100us"));
        link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue(bottleneck ? "166p" : "1000p"));
        NetDeviceContainer devices = link.Install(nodes.Get(n), nodes.Get(n + 1));
        server = addresses.Assign(devices).GetAddress(1);
        addresses.NewNetwork();
        // The device's own queue is the only one, as on the dumbbell.
        TrafficControlHelper().Uninstall(devices);
    }
    Ipv4GlobalRoutingHelper::PopulateRoutingTables();

    BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(server, port));
    sender.SetAttribute("SendSize", UintegerValue(64 << 10));
    sender.Install(nodes.Get(0));
    PacketSinkHelper sink("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), port));
    Ptr<PacketSink> received = DynamicCast<PacketSink>(sink.Install(nodes.Get(3)).Get(0));

    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
    std::cout << received->GetTotalRx() * 8e-6 / seconds << '\n';
    Simulator::Destroy();
}
