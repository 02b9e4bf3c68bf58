//! A run's metrics, worked out again from the captures at its hosts.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::capture::{self, Packet};
use super::experiment::{DOWNLOAD_PORT, Experiment, Outcome};
use super::paws;
use super::way::{Way, ends_of_data};

/// The port of a run's first flow. The others follow it.
const FIRST_PORT: u16 = 10_000;
/// Reading a completion from a capture may differ by this much from the flow's own time.
const TOLERANCE_MS: f64 = 0.01;

/// A sentence for each number that the captures contradict.
pub fn check(experiment: &Experiment, run: &Outcome) -> Vec<String> {
    let at_host = |host| {
        let link = captured_link(experiment, host)?;
        Some(capture::read(&run.folder.join(format!("{}.pcap", link["name"].as_str()?))))
    };
    let captures = BTreeMap::from(["a", "b"].map(|host| (host, at_host(host))));
    let mut faults = Vec::new();
    for (port, measured) in (FIRST_PORT..).zip(run.summary["flows"].as_array().unwrap()) {
        let settings = experiment.settings_of(measured);
        let (sender, receiver) = ends_of_data(settings);
        let ways = [sender, receiver].map(|host| Way::from_host(experiment, host));
        // A damaged frame is in the capture, and its host never sees it.
        if ways.iter().any(|way| way.has(&["corrupt"])) {
            continue;
        }
        let port = if settings["name"] == "download" { DOWNLOAD_PORT } else { port };
        let is_pulled = settings["from"] != sender;
        let mut witness = Witness { measured, settings, port, is_pulled, ways, faults: Vec::new() };
        let is_tcp = measured["stack"].is_string() && measured["stack"] != "quic";
        if let Some(packets) = &captures[sender] {
            if is_tcp && settings["name"] != "iperf3" {
                witness.tcp_sender(packets, is_unplugged(experiment, sender));
                if !captures[receiver]
                    .as_ref()
                    .is_some_and(|sent| witness.lost_a_sack(sent, packets))
                {
                    witness.check_needless_retransmissions(packets);
                }
            } else if settings["kind"] == "udp" {
                witness.udp_sender(packets, is_unplugged(experiment, sender));
            }
        }
        if let Some(packets) = &captures[receiver] {
            if is_tcp && settings["name"] != "iperf3" {
                witness.tcp_receiver(packets);
            } else if settings["kind"] == "udp" || measured["stack"] == "quic" {
                witness.datagram_receiver(packets);
            }
        }
        faults.extend(witness.faults.iter().map(|fault| format!("{}: {fault}", measured["flow"])));
    }
    faults
}

/// The link whose capture is taken at `host`, if there is one.
fn captured_link<'a>(experiment: &'a Experiment, host: &str) -> Option<&'a Value> {
    let links = experiment.file["topology"]["links"].as_array().unwrap();
    links.iter().find(|link| link["between"][0] == host)
}

/// Whether the link at which `host` is captured is unplugged at any time.
fn is_unplugged(experiment: &Experiment, host: &str) -> bool {
    let Some(link) = captured_link(experiment, host) else { return false };
    let mut events = experiment.file["events"].as_array().unwrap().iter();
    link["state"] == "unplugged"
        || events.any(|event| event["link"] == link["name"] && event["set"]["state"] == "unplugged")
}

struct Witness<'a> {
    measured: &'a Value,
    settings: &'a Value,
    /// The port of the flow's server.
    port: u16,
    /// The server sends the data.
    is_pulled: bool,
    /// The way of the data, and the way back.
    ways: [Way<'a>; 2],
    faults: Vec<String>,
}

/// One direction of a TCP connection, as seen at one place.
#[derive(Default)]
struct Stream {
    /// The sequence number of its SYN.
    first: u32,
    highest: u32,
    /// The end of the data that has come with no gap, and when it got there.
    in_order: u32,
    in_order_at_ns: u64,
    /// The ends of the segments beyond a gap, by their starts.
    beyond: BTreeMap<u32, u32>,
    repeated_data: u32,
    repeated_others: u32,
}

impl Stream {
    fn take(&mut self, packet: &Packet) {
        let tcp = packet.tcp.as_ref().unwrap();
        let start = tcp.sequence.wrapping_sub(self.first);
        let length = packet.payload_bytes + u32::from(tcp.syn) + u32::from(tcp.fin);
        if length > 0 && start < self.highest {
            self.repeated_data += u32::from(packet.payload_bytes > 0);
            self.repeated_others += u32::from(packet.payload_bytes == 0);
        }
        if length > 0 {
            self.highest = self.highest.max(start + length);
        }
        if packet.payload_bytes > 0 {
            let end = self.beyond.entry(start - 1).or_default();
            *end = (start - 1 + packet.payload_bytes).max(*end);
        }
        while let Some(next) = self.beyond.first_entry().filter(|it| *it.key() <= self.in_order) {
            let end = next.remove();
            if end > self.in_order {
                (self.in_order, self.in_order_at_ns) = (end, packet.at_ns);
            }
        }
    }
}

impl Witness<'_> {
    fn number(&self, metric: &str) -> Option<f64> {
        self.measured[metric].as_f64()
    }

    fn expect(&mut self, metric: &str, least: f64, most: f64) {
        if let Some(value) = self.number(metric).filter(|value| !(least..=most).contains(value)) {
            self.faults.push(format!("{metric} is {value}, and the capture has {least} to {most}"));
        }
    }

    /// The client's port, if the packet goes from the server or to it, as `from_server` says.
    fn client_of(&self, packet: &Packet, from_server: bool) -> Option<u16> {
        let (source, destination) = packet.ports;
        let (server, client) =
            if from_server { (source, destination) } else { (destination, source) };
        (server == self.port).then_some(client)
    }

    /// The direction of the data in each of the flow's connections.
    fn streams<'p>(&self, packets: impl IntoIterator<Item = &'p Packet>) -> Vec<Stream> {
        let mut streams: Vec<(u16, Stream)> = Vec::new();
        for packet in packets {
            let Some((tcp, client)) =
                packet.tcp.as_ref().zip(self.client_of(packet, self.is_pulled))
            else {
                continue;
            };
            let known = streams.iter().rposition(|(port, _)| *port == client);
            match known {
                Some(index) if !tcp.syn || streams[index].1.first == tcp.sequence => {
                    streams[index].1.take(packet);
                }
                _ if tcp.syn => {
                    streams.push((
                        client,
                        Stream { first: tcp.sequence, highest: 1, ..Stream::default() },
                    ));
                }
                _ => {}
            }
        }
        streams.into_iter().map(|(_, stream)| stream).collect()
    }

    /// A host that has no carrier drops its segments before the capture. It gets no ACKs either, so
    /// it resends only for a tail loss probe and at each time-out.
    fn tcp_sender(&mut self, packets: &[Packet], is_unplugged: bool) {
        let streams = self.streams(packets);
        let data: u32 = streams.iter().map(|stream| stream.repeated_data).sum();
        let others: u32 = streams.iter().map(|stream| stream.repeated_others).sum();
        // A server stops following a connection once the next has come, or its program has ended.
        let least = if streams.len() == 1 && self.settings["kind"] != "command" { data } else { 0 };
        let timers = 1.0 + self.number("rto_count").unwrap_or(0.0);
        let most_unseen = if is_unplugged { timers } else { 0.0 };
        self.expect("retransmits", least.into(), f64::from(data + others) + most_unseen);
    }

    /// Whether the sender may never have learnt of some data that arrived. A receiver repeats each
    /// SACK block in at least three ACKs, so that takes the loss of three in a row.
    fn lost_a_sack(&self, at_receiver: &[Packet], at_sender: &[Packet]) -> bool {
        let sacks = |packets: &[Packet]| {
            let acks = packets.iter().filter(|it| self.client_of(it, !self.is_pulled).is_some());
            let news = acks.filter_map(|ack| ack.tcp.as_ref()).filter(|it| !it.reports_duplicate);
            Vec::from_iter(news.filter_map(|ack| ack.first_sack))
        };
        let arrived = BTreeSet::from_iter(sacks(at_sender));
        sacks(at_receiver).windows(3).any(|three| three.iter().all(|it| !arrived.contains(it)))
    }

    /// Where nothing overtakes, only a probe after a silence can repeat data that had arrived.
    fn check_needless_retransmissions(&mut self, packets: &[Packet]) {
        let is_orderly = self.ways.iter().all(|way| !way.has(&["reorder", "duplicate", "mtu"]));
        if !is_orderly || self.number("rto_count") != Some(0.0) || self.settings["kind"] != "tcp" {
            return;
        }
        let is_data = |packet: &&Packet| self.client_of(packet, false).is_some();
        let times = Vec::from_iter(packets.iter().filter(is_data).map(|packet| packet.at_ns));
        let rtt_ns = 1e6 * self.ways.iter().map(Way::least_delay_ms).sum::<f64>();
        let silences = times.windows(2).filter(|pair| (pair[1] - pair[0]) as f64 >= 1.5 * rtt_ns);
        let acks = packets.iter().filter(|packet| self.client_of(packet, true).is_some());
        let needless = acks.filter(|ack| ack.tcp.as_ref().is_some_and(|it| it.reports_duplicate));
        let (needless, silences) = (needless.count(), silences.count());
        if needless > silences {
            self.faults.push(format!("{needless} needless retransmissions for {silences} probes"));
        }
    }

    fn tcp_receiver(&mut self, packets: &[Packet]) {
        let streams = self.streams(paws::accepted(packets));
        let arrived = f64::from(streams.iter().map(|stream| stream.in_order).sum::<u32>());
        let is_single =
            self.settings["kind"] != "command" && self.measured["count"].as_u64() <= Some(1);
        let has_finished =
            is_single && self.settings["arrivals"].is_null() && self.number("fct_ms").is_some();
        self.expect("bytes", if has_finished { arrived } else { 0.0 }, arrived);

        // Only the client's capture has the moment at which the first SYN left.
        let syn = packets.iter().find(|packet| self.client_of(packet, false).is_some());
        if let ([stream], Some(syn), true) = (&streams[..], syn, has_finished && self.is_pulled) {
            let took_ms = (stream.in_order_at_ns - syn.at_ns) as f64 / 1e6;
            self.expect("fct_ms", took_ms - TOLERANCE_MS, took_ms + TOLERANCE_MS);
        }
    }

    fn datagrams<'p>(&self, packets: &'p [Packet]) -> Vec<&'p Packet> {
        let is_data = |packet: &&Packet| self.client_of(packet, self.is_pulled).is_some();
        packets.iter().filter(is_data).collect()
    }

    /// A host that has no carrier drops its datagrams before the capture, and they count as lost.
    fn udp_sender(&mut self, packets: &[Packet], is_unplugged: bool) {
        let captured = self.datagrams(packets).len() as f64;
        let most_unseen = if is_unplugged { self.number("lost").unwrap_or(0.0) } else { 0.0 };
        self.expect("sent", captured, captured + most_unseen);
    }

    fn datagram_receiver(&mut self, packets: &[Packet]) {
        let datagrams = self.datagrams(packets);
        let payload: u32 = datagrams.iter().map(|packet| packet.payload_bytes).sum();
        self.expect("bytes", 0.0, payload.into());
        if let (Some(sent), true) = (self.number("sent"), self.settings["kind"] == "udp") {
            let missing = sent - datagrams.len() as f64;
            let most = if self.ways[0].has(&["duplicate"]) { sent } else { missing };
            self.expect("lost", missing, most);
        }
    }
}
