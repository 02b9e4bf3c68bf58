//! How one TCP flow is configured, with every default filled in.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stack {
    #[default]
    Kernel,
    Userspace,
}

/// An algorithm and the values of its parameters, as text in the units of the files.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Choice {
    pub name: String,
    pub parameters: BTreeMap<String, String>,
}

/// The congestion control of a flow.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cc {
    /// One of ours on the userspace stack; on the kernel stack, any that the kernel has.
    Named(Choice),
    /// The user's own struct_ops object. The path is absolute.
    Bpf { path: PathBuf, sha256: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TcpSettings {
    pub stack: Stack,
    pub cc: Cc,
    /// On the kernel stack, `None` leaves the kernel's algorithm untouched.
    pub slow_start: Option<Choice>,
    pub syn_loss: Option<Choice>,
    /// Segments.
    pub initial_window: Option<u32>,
    /// Segments.
    pub ssthresh: Option<u32>,
    pub pacing: bool,
    /// The most segments that one ACK may release. Userspace stack only.
    pub burst: Option<u32>,
    pub sack: bool,
    pub timestamps: bool,
    pub delayed_ack: bool,
    pub ecn: bool,
}

impl Default for TcpSettings {
    fn default() -> Self {
        Self {
            stack: Stack::Kernel,
            cc: Cc::Named(Choice { name: "cubic".into(), parameters: BTreeMap::new() }),
            slow_start: None,
            syn_loss: None,
            initial_window: None,
            ssthresh: None,
            pacing: false,
            burst: None,
            sack: true,
            timestamps: true,
            delayed_ack: true,
            ecn: false,
        }
    }
}
