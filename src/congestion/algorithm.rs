//! What is known of an algorithm: its name, its parameters, and how to make it.

use super::parameter::{Parameter, Values};
use super::rules::{Avoidance, SlowStart, SynLoss};
use super::stack::Stack;
use crate::error::{Error, Result};

/// The job that an algorithm does. A flow names one algorithm for each role, under [`Role::key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Congestion avoidance: the `cc` of a flow.
    Cc,
    SlowStart,
    SynLoss,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Cc, Self::SlowStart, Self::SynLoss];

    pub fn key(self) -> &'static str {
        match self {
            Self::Cc => "cc",
            Self::SlowStart => "slow_start",
            Self::SynLoss => "syn_loss",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Algorithm {
    pub name: &'static str,
    pub summary: &'static str,
    /// The document that defines it.
    pub source: &'static str,
    pub parameters: &'static [Parameter],
    /// Pairs of parameter names, such as `("alpha", "beta")`. The first value may not exceed the
    /// second. Most algorithms have none.
    pub(super) ordered_pairs: &'static [(&'static str, &'static str)],
    pub traits: Traits,
    pub(super) build: Build,
}

/// What the rest of testbed must know of an algorithm.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// The algorithm reads delays as short as one packet's time on the link, so the link must be
    /// that exact.
    pub reads_fine_delays: bool,
    /// The algorithm decides by an estimate of its own packets in the queue, which the report then
    /// plots.
    pub estimates_backlog: bool,
    /// The algorithm sets its own pacing rate, and its own window in the first recovery. Its C
    /// version defines `STEERS`. It needs SACK to count losses, and Linux does not restart its
    /// window after idleness.
    pub steers: bool,
}

impl Traits {
    pub const NONE: Self =
        Self { reads_fine_delays: false, estimates_backlog: false, steers: false };
}

/// How an algorithm is made from its parameters.
#[derive(Clone, Copy, Debug)]
pub(super) enum Build {
    Cc(fn(&Values) -> Box<dyn Avoidance>),
    SlowStart {
        rust: fn(&Values) -> Box<dyn SlowStart>,
        /// The algorithm's twin, which is its C version for the kernel stack: the name of a
        /// `.bpf.c` file in `slow_start/`, without that ending. With `None`, the algorithm runs
        /// only on the other stacks.
        twin: Option<&'static str>,
    },
    SynLoss(fn(&Values) -> SynLoss),
}

impl Algorithm {
    pub fn role(&self) -> Role {
        match self.build {
            Build::Cc(_) => Role::Cc,
            Build::SlowStart { .. } => Role::SlowStart,
            Build::SynLoss(_) => Role::SynLoss,
        }
    }

    /// The stacks on which the algorithm runs. On `stack: kernel`, a `cc` means Linux's algorithm
    /// of that name.
    pub fn stacks(&self) -> &'static [Stack] {
        match self.build {
            Build::SlowStart { twin: None, .. } => &[Stack::Userspace, Stack::Quic],
            Build::SynLoss(_) => &[Stack::Kernel, Stack::Userspace],
            _ => &[Stack::Kernel, Stack::Userspace, Stack::Quic],
        }
    }

    pub(super) fn parameter(&self, key: &str) -> Result<&'static Parameter> {
        let found = self.parameters.iter().find(|known| known.name.eq_ignore_ascii_case(key));
        found.ok_or_else(|| {
            let error = Error::input(format!("`{}` has no parameter `{key}`", self.name));
            match key {
                "initial_window" | "ssthresh" => {
                    error.help(format!("`{key}` is a key of the flow, beside `cc`"))
                }
                _ if self.parameters.is_empty() => error.help("it takes none"),
                _ => error.suggest(key, self.parameters.iter().map(|known| known.name)),
            }
        })
    }
}
