//! What is said to the process that holds a lab. Every reply is a `Result`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::link::{Engine, EngineChoice, LinkCounters};
use crate::plan::{Network, NodeKind};

/// The first message to a new holder, which replies with a [`Status`]. The holder ends when the
/// channel closes, unless it has been sent [`Detach`] by then.
#[derive(Debug, Serialize, Deserialize)]
pub struct NewLab {
    pub name: String,
    pub state: PathBuf,
    #[serde(with = "crate::plan::with_lists")]
    pub network: Network,
    pub engine: EngineChoice,
}

/// Tells a new holder to keep its lab up once the process that started it has gone.
#[derive(Debug, Serialize, Deserialize)]
pub struct Detach;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    /// The reply is an [`EnterReply`], with the user, PID and network namespaces.
    Enter {
        node: String,
    },
    /// The reply is a [`LinkStatus`].
    Change {
        link: String,
        assignments: Vec<String>,
        /// What a trace's path is relative to.
        folder: PathBuf,
    },
    /// The reply is a [`TapPoint`], with a packet socket. The client keeps the channel open while
    /// it captures.
    Tap {
        link: String,
    },
    /// The reply is a list of [`ConnectionStatus`].
    Connections,
    Verify,
    Down,
}

/// What a client needs, beside the namespaces, to run a program in a node.
#[derive(Debug, Serialize, Deserialize)]
pub struct EnterReply {
    /// The text of `/etc/hosts`.
    pub hosts: String,
}

/// The interface at a link's first end.
#[derive(Debug, Serialize, Deserialize)]
pub struct TapPoint {
    pub node: String,
    /// The n of `eth{n}`.
    pub interface: usize,
    pub mtu: u32,
}

/// One end of a TCP connection. Windows count segments.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConnectionStatus {
    pub node: String,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub algorithm: String,
    pub cwnd: Option<u64>,
    pub ssthresh: Option<u64>,
    pub rtt_us: Option<u64>,
    pub retransmits: Option<u64>,
    pub bytes_acked: u64,
}

/// An entry of `status --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub pid: i32,
    pub nodes: Vec<NodeStatus>,
    pub links: Vec<LinkStatus>,
    pub notes: Vec<String>,
    /// When the links' counters were read.
    #[serde(default)]
    pub uptime_ms: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeStatus {
    pub name: String,
    pub kind: NodeKind,
    pub addresses: Vec<std::net::IpAddr>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkStatus {
    pub name: String,
    pub between: [String; 2],
    pub settings: String,
    pub engine: Engine,
    /// The counters of the forward direction. They are `None` if they could not be read, as a note
    /// then says.
    pub forward: Option<LinkCounters>,
    pub reverse: Option<LinkCounters>,
}
