//! What is said to the process that holds a lab. Every reply is a `Result`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::link::{Engine, EngineChoice};
use crate::plan::{Network, NodeKind};

/// The first message to a new holder, which replies with a [`Status`]. It ends with the channel
/// unless it is then sent [`Stay`].
#[derive(Debug, Serialize, Deserialize)]
pub struct Setup {
    pub name: String,
    pub state: PathBuf,
    #[serde(with = "crate::plan::with_lists")]
    pub network: Network,
    pub engine: EngineChoice,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Stay;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Status,
    /// The reply is a [`Door`], with the user, PID and network namespaces.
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
    Verify,
    Down,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Door {
    /// The text of `/etc/hosts`.
    pub hosts: String,
}

/// An entry of `status --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub pid: i32,
    pub nodes: Vec<NodeStatus>,
    pub links: Vec<LinkStatus>,
    pub notes: Vec<String>,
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
}
