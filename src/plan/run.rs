//! One run: everything that decides its result, in a form that travels to a worker or a VM.

use std::net::IpAddr;
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Network, Path, Shape};
use crate::congestion::TcpSettings;
use crate::units::{Rate, Size};

/// Sweep keys and their values as written, in the order of the file.
pub type Point = IndexMap<String, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub variant: String,
    pub point: Point,
    /// Counts from 1.
    pub repetition: u32,
    /// The same for every variant of one point and repetition, so that they meet the same luck.
    pub seed: u64,
    pub duration: Duration,
    pub sample_interval: Duration,
    pub network: Network,
    pub flows: Vec<Flow>,
    /// Sorted by time.
    pub events: Vec<Event>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    pub name: String,
    /// The node that opens the connection or sends the packets.
    pub from: usize,
    pub to: usize,
    pub source: IpAddr,
    pub destination: IpAddr,
    /// From the sender of the data to its receiver: `to` to `from` for a request flow.
    pub path: Path,
    pub start: Duration,
    pub stop: Option<Duration>,
    pub kind: FlowKind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FlowKind {
    Tcp {
        size: Option<Size>,
        tcp: TcpSettings,
    },
    /// The client asks and the server answers with `size`, on `count` connections in turn.
    Request {
        size: Size,
        count: u32,
        tcp: TcpSettings,
    },
    /// `packet_size` is the IP size; `rate` counts Ethernet frames, and `size` payload.
    Udp {
        rate: Rate,
        packet_size: u32,
        size: Option<Size>,
    },
    /// `packet_size` is the IP size.
    Ping {
        interval: Duration,
        packet_size: u32,
        count: Option<u32>,
    },
    /// The user's program and its arguments, run in `from`. With no `to` in the file, `to` is
    /// `from` and the path is empty. The run waits for it unless it is in the `background`.
    Command {
        argv: Vec<String>,
        background: bool,
    },
}

/// A link takes new shapes during a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub at: Duration,
    pub link: usize,
    pub shapes: [Shape; 2],
}
