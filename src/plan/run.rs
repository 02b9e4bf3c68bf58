//! One run: everything that decides its result, in a form that travels to a worker or a VM.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Ect, Hop, IpVersion, KindName, Listed, Network, Path, Point, Profile, Requests, Shape,
    SystemSettings,
};
use crate::congestion::{OwnAlgorithm, Stack, TcpSettings};
use crate::units::{ETHERNET_HEADER, Rate, Size, UDP_HEADER};

const TCP_HEADER: u32 = 20;
/// The overhead of a QUIC packet: a short header with a connection ID of 8 bytes and a packet
/// number of 2, the tag of the cipher, and the type, stream and offset of one frame. A real packet
/// can differ by a few bytes.
const QUIC_HEADERS: u32 = (1 + 8 + 2) + 16 + (1 + 1 + 4);
/// The bytes of TCP's timestamp option, with its padding (RFC 7323, appendix A).
const TIMESTAMP_OPTION: u32 = 12;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub variant: String,
    pub point: Point,
    /// The number of the repetition, which counts from 1.
    pub repetition: u32,
    /// The seed is the same for every variant of one point and repetition, so that they meet the
    /// same luck.
    pub seed: u64,
    pub duration: Duration,
    /// Rates, RTTs and shares leave out the time before this.
    pub warm_up: Duration,
    pub sample_interval: Duration,
    pub network: Network,
    pub flows: Vec<Flow>,
    /// The changes to links, sorted by time.
    pub events: Vec<Event>,
    pub system: SystemSettings,
    /// The experiment's `files`.
    pub listed: Option<Listed>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    /// The node that opens the connection or sends the packets.
    pub from: usize,
    pub to: usize,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The path from the sender of the data to its receiver: `to` to `from` for a request flow.
    pub path: Path,
    pub start: Duration,
    pub stop: Option<Duration>,
    /// Whether the run may end without waiting for the flow.
    pub background: bool,
    pub kind: FlowKind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FlowKind {
    /// A bulk transfer. With a `rate`, the application supplies its payload no faster than that.
    Tcp { size: Option<Size>, rate: Option<Rate>, tcp: TcpSettings },
    /// The client asks and the server answers.
    Request { requests: Requests, tcp: TcpSettings },
    /// `packet_size` is the IP size; `rate` counts Ethernet frames, and `size` payload.
    Udp {
        rate: Rate,
        packet_size: u32,
        size: Option<Size>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        ecn: Option<Ect>,
    },
    /// `packet_size` is the IP size.
    Ping { interval: Duration, packet_size: u32, count: Option<u32> },
    /// With no `to` in the file, `to` is `from` and the path is empty.
    Command(Command),
}

/// The user's program, run in the node `from`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    pub argv: Vec<String>,
    /// This command runs to its end before any flow starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// A server that must listen before the program starts.
    pub wait_for: Option<Listener>,
    pub tcp: TcpSettings,
    /// Whether the experiment chooses the program's algorithm. If it does not, the program gets its
    /// node's default.
    pub names_algorithm: bool,
    /// Whether the flow has TCP keys or a `variant` of its own.
    pub has_own_keys: bool,
    /// The variant's TCP keys, if the command runs without them. That happens when they cannot be
    /// applied to a program, and the variant is meant for other flows.
    pub missed_keys: Vec<String>,
}

impl Command {
    /// The longest that a `setup` may take, on the run's clock.
    pub const SETUP_TIME: Duration = Duration::from_secs(60);

    /// The words of the command's `setup`, if it has one, and those of its `run`.
    pub fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        self.setup.iter().chain([&self.argv])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listener {
    pub node: usize,
    pub port: u16,
}

/// A link takes new shapes during a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub at: Duration,
    pub link: usize,
    pub shapes: [Shape; 2],
}

impl Run {
    pub fn has_commands(&self) -> bool {
        self.commands().next().is_some()
    }

    pub fn commands(&self) -> impl Iterator<Item = (&Flow, &Command)> {
        self.flows.iter().filter_map(|flow| Some((flow, flow.command()?)))
    }

    /// Whether a routing daemon may send a flow's packets another way than the planned one.
    pub fn has_assumed_path(&self, flow: &Flow) -> bool {
        self.network.is_assumed(&flow.path, IpVersion::of(flow.destination))
    }

    /// The folder in which commands start, if it is not testbed's own working folder.
    pub fn working_folder(&self) -> Option<&std::path::Path> {
        self.listed.as_ref().map(|listed| listed.folder.as_path())
    }

    /// The longest that the run's setups and flows can take together.
    pub fn longest(&self) -> Duration {
        let setups = self.commands().filter(|(_, command)| command.setup.is_some()).count();
        self.duration + Command::SETUP_TIME * setups as u32
    }

    /// The nodes with Linux's own TCP settings that send or receive.
    pub fn stock_ends(&self) -> BTreeSet<usize> {
        let ends = self.flows.iter().flat_map(|flow| [flow.from, flow.to]);
        ends.filter(|&node| self.network.nodes[node].profile == Profile::Stock).collect()
    }

    /// The ends of the flows and the nodes on their paths, in order.
    pub fn used_nodes(&self) -> Vec<usize> {
        let mut nodes = BTreeSet::new();
        for flow in &self.flows {
            nodes.extend([flow.from, flow.to]);
            for hop in flow.path.there.iter().chain(&flow.path.back) {
                nodes.insert(self.network.links[hop.link].ends[hop.from].node);
            }
        }
        nodes.into_iter().collect()
    }

    /// Each shape that a direction of a link takes, in order.
    pub fn shapes(&self, hop: Hop) -> impl Iterator<Item = &Shape> + Clone {
        let later = self.events.iter().filter(move |event| event.link == hop.link);
        std::iter::once(self.network.shape(hop)).chain(later.map(move |it| &it.shapes[hop.from]))
    }
}

impl Flow {
    pub fn tcp(&self) -> Option<&TcpSettings> {
        match &self.kind {
            FlowKind::Tcp { tcp, .. }
            | FlowKind::Request { tcp, .. }
            | FlowKind::Command(Command { tcp, .. }) => Some(tcp),
            FlowKind::Udp { .. } | FlowKind::Ping { .. } => None,
        }
    }

    pub fn command(&self) -> Option<&Command> {
        if let FlowKind::Command(command) = &self.kind { Some(command) } else { None }
    }

    /// The user's own start-up algorithm, if the flow has one.
    pub fn own_algorithm(&mut self) -> Option<&mut OwnAlgorithm> {
        self.kind.tcp_mut()?.own.as_mut()
    }

    /// The node that sends the data, and the one that receives it.
    pub fn data_ends(&self) -> (usize, usize) {
        match self.kind {
            FlowKind::Request { .. } => (self.to, self.from),
            _ => (self.from, self.to),
        }
    }

    pub fn is_quic(&self) -> bool {
        self.tcp().is_some_and(|tcp| tcp.stack == Stack::Quic)
    }

    /// The bytes of UDP payload in a full packet on the path.
    pub fn udp_payload(&self) -> u32 {
        self.path.mtu - IpVersion::of(self.destination).header() - UDP_HEADER
    }

    /// The data in a full packet on the path: 1448 bytes for TCP with the usual settings.
    pub fn mss(&self) -> u32 {
        if self.is_quic() {
            return self.udp_payload() - QUIC_HEADERS;
        }
        let options =
            if self.tcp().is_some_and(|tcp| tcp.timestamps) { TIMESTAMP_OPTION } else { 0 };
        self.path.mtu - IpVersion::of(self.destination).header() - TCP_HEADER - options
    }

    /// The full frames that fill the path. `None` if nothing limits its rate.
    pub fn bdp_segments(&self) -> Option<f64> {
        self.bdp_in_segments_of(self.mss())
    }

    /// The same for frames that hold at most `payload` bytes of data.
    pub fn bdp_in_segments_of(&self, payload: u32) -> Option<f64> {
        let frame = self.path.mtu + ETHERNET_HEADER - self.mss().saturating_sub(payload);
        Some(self.path.bdp()?.0 as f64 / f64::from(frame))
    }
}

impl FlowKind {
    pub fn tcp_mut(&mut self) -> Option<&mut TcpSettings> {
        match self {
            Self::Tcp { tcp, .. }
            | Self::Request { tcp, .. }
            | Self::Command(Command { tcp, .. }) => Some(tcp),
            Self::Udp { .. } | Self::Ping { .. } => None,
        }
    }

    /// The kind's name, as the key `kind` spells it.
    pub fn name(&self) -> KindName {
        match self {
            Self::Tcp { .. } => KindName::Tcp,
            Self::Request { .. } => KindName::Request,
            Self::Udp { .. } => KindName::Udp,
            Self::Ping { .. } => KindName::Ping,
            Self::Command(_) => KindName::Command,
        }
    }
}
