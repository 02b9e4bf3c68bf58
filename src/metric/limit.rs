//! What can hold a transfer back, and the time that it spent under each limit.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::kinds::{Form, Stored, Value};
use crate::units::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Limit {
    /// A link of the path had no capacity to spare.
    Network,
    /// The handshake, or a congestion window that no loss has reduced yet.
    StartUp,
    /// The repair of a loss, or a congestion window that a loss or a mark has reduced.
    Loss,
    /// The receiver's window.
    Receiver,
    /// The sender's socket buffer was full.
    SendBuffer,
    /// The application had nothing more to send.
    Application,
}

impl Limit {
    pub const ALL: [Self; 6] = [
        Self::Network,
        Self::StartUp,
        Self::Loss,
        Self::Receiver,
        Self::SendBuffer,
        Self::Application,
    ];

    pub fn word(self) -> &'static str {
        match self {
            Self::Network => "network",
            Self::StartUp => "start-up",
            Self::Loss => "loss",
            Self::Receiver => "receiver",
            Self::SendBuffer => "send-buffer",
            Self::Application => "application",
        }
    }
}

impl Stored for Limit {
    const FORM: Form = Form::Word;

    fn value(self) -> Value {
        Value::Word(self.word())
    }
}

/// The time that a transfer spent under each limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Waits([Span; Limit::ALL.len()]);

impl Waits {
    pub fn total(&self) -> Span {
        self.0.into_iter().sum()
    }

    /// The limit with the most time, if there is any.
    pub fn longest(&self) -> Option<Limit> {
        Limit::ALL
            .into_iter()
            .filter(|&limit| !self[limit].is_zero())
            .max_by_key(|&limit| self[limit])
    }
}

impl Index<Limit> for Waits {
    type Output = Span;

    fn index(&self, limit: Limit) -> &Span {
        &self.0[limit as usize]
    }
}

impl IndexMut<Limit> for Waits {
    fn index_mut(&mut self, limit: Limit) -> &mut Span {
        &mut self.0[limit as usize]
    }
}

/// Whether a congestion control sets its window by the path's rate or delay, and not by loss.
pub fn measures_path(algorithm: &str) -> bool {
    algorithm.starts_with("bbr") || ["vegas", "nv"].contains(&algorithm)
}
