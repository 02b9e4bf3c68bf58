//! How one TCP flow is configured, with every default filled in.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::algorithm::{Algorithm, Build, Role};
use super::own::OwnAlgorithm;
use super::registry::Choice;
use super::rules::SynLoss;
use super::stack::Stack;
use super::window::MAX_WINDOW;
use crate::error::{Error, Result};

/// The congestion control of a flow.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cc {
    /// An algorithm by its name: any of Linux's on the kernel stack, and one of testbed's on the
    /// others.
    Named(Choice),
    /// A whole congestion control that the user has compiled to eBPF (a struct_ops object). The
    /// path is absolute.
    Bpf { path: PathBuf, sha256: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TcpSettings {
    pub stack: Stack,
    pub cc: Cc,
    /// The start-up algorithm. On the kernel stack, `None` leaves the kernel's algorithm untouched.
    pub slow_start: Option<Choice>,
    /// The user's own start-up algorithm, from `cc: {source: FILE}`. It replaces `slow_start`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own: Option<OwnAlgorithm>,
    pub syn_loss: Option<Choice>,
    /// The first congestion window, in segments.
    pub initial_window: Option<u32>,
    /// The first slow-start threshold, in segments.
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
            own: None,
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

impl TcpSettings {
    /// Whether the flow needs [`super::kernel::Loaded`].
    pub fn needs_bpf(&self) -> bool {
        self.stack == Stack::Kernel && (self.changes_startup() || matches!(self.cc, Cc::Bpf { .. }))
    }

    /// Whether a flow on the kernel stack needs testbed's own eBPF program, which then sets
    /// `initial_window` too.
    pub fn changes_startup(&self) -> bool {
        self.startup_key().is_some()
    }

    /// The name of the start-up algorithm, or `None` if the flow leaves start-up to its `cc`.
    pub fn startup_name(&self) -> Option<&str> {
        let own = self.own.as_ref().map(|own| own.file.as_str());
        own.or(self.slow_start.as_ref().map(|choice| choice.name.as_str()))
    }

    /// The first key that is set and that Linux's own algorithms cannot honour.
    fn startup_key(&self) -> Option<&'static str> {
        let keys = [
            ("source", self.own.is_some()),
            (Role::SlowStart.key(), self.slow_start.is_some()),
            (Role::SynLoss.key(), self.syn_loss.is_some()),
            ("ssthresh", self.ssthresh.is_some()),
        ];
        keys.into_iter().find(|(_, is_set)| *is_set).map(|(key, _)| key)
    }

    /// Refuses whatever a run could not honour.
    pub fn validate(&self) -> Result<()> {
        if let Some(OwnAlgorithm { file, .. }) = &self.own {
            if self.stack != Stack::Kernel {
                return Err(Error::input(format!("only the kernel's TCP can run {file}"))
                    .help("use `stack: kernel`"));
            }
            if self.slow_start.is_some() {
                return Err(Error::input(format!("{file} is a start-up algorithm itself"))
                    .help("remove `slow_start`"));
            }
        }
        match self.stack {
            Stack::Kernel => self.validate_for_kernel()?,
            Stack::Userspace => {
                self.named_cc()?.resolve(Role::Cc)?;
            }
            Stack::Quic => self.validate_for_quic()?,
        }
        for (role, choice) in [(Role::SlowStart, &self.slow_start), (Role::SynLoss, &self.syn_loss)]
        {
            let Some(choice) = choice else { continue };
            let (algorithm, _) = choice.resolve(role)?;
            if algorithm.traits.steers && !self.sack {
                return Err(Error::input(format!(
                    "`{}` cannot count losses without SACK",
                    choice.name
                ))
                .help("remove `sack: false`"));
            }
            if !algorithm.stacks().contains(&self.stack) {
                return Err(Error::input(format!("`{}` has no eBPF version", choice.name))
                    .help("use `stack: userspace`"));
            }
        }
        let counts = [
            ("initial_window", self.initial_window, 1),
            ("ssthresh", self.ssthresh, 2),
            ("burst", self.burst, 1),
        ];
        for (key, value, least) in counts {
            if let Some(value) = value
                && !(least..=MAX_WINDOW).contains(&value)
            {
                return Err(Error::input(format!("`{key}` cannot be {value}"))
                    .help(format!("use {least} to {MAX_WINDOW} segments")));
            }
        }
        Ok(())
    }

    fn validate_for_quic(&self) -> Result<()> {
        // Every field is named, so that a new key has to be judged here.
        let Self {
            stack: _,
            cc: _,
            slow_start: _,
            own: _,
            ssthresh: _,
            pacing: _,
            delayed_ack: _,
            ecn: _,
            initial_window,
            syn_loss,
            burst,
            sack,
            timestamps,
        } = self;
        let tcp_only = [
            ("initial_window: 1", *initial_window == Some(1), "its smallest window is 2"),
            ("syn_loss", syn_loss.is_some(), "QUIC has no SYN"),
            ("burst", burst.is_some(), "only testbed's own TCP has that limit"),
            ("sack: false", !sack, "its ACKs always list what has arrived"),
            ("timestamps: false", !timestamps, "it has no such option"),
        ];
        if let Some((key, _, why)) = tcp_only.into_iter().find(|(_, is_set, _)| *is_set) {
            return Err(Error::input(format!("`stack: quic` cannot have `{key}`: {why}"))
                .help("remove it, or use `stack: userspace`"));
        }
        self.named_cc()?.resolve(Role::Cc)?;
        Ok(())
    }

    fn validate_for_kernel(&self) -> Result<()> {
        if self.burst.is_some() {
            return Err(Error::input("the kernel's TCP has no `burst` limit")
                .help("use `stack: userspace`, or `pacing: true`"));
        }
        if let Cc::Named(cc) = &self.cc
            && !cc.parameters.is_empty()
        {
            return Err(cc.kernel_takes_no_parameters());
        }
        let Some(key) = self.startup_key() else { return Ok(()) };
        match &self.cc {
            Cc::Named(cc) if ["cubic", "reno"].contains(&cc.name.as_str()) => Ok(()),
            Cc::Named(cc) => {
                Err(Error::input(format!("`{key}` cannot be put over the kernel's `{}`", cc.name))
                    .help(format!("use `cc: cubic` or `cc: reno`, or remove `{key}`")))
            }
            Cc::Bpf { .. } => {
                Err(Error::input(format!("`{key}` cannot be put over your own eBPF object"))
                    .help(format!("remove `{key}`: the object decides how the flow starts")))
            }
        }
    }

    pub(super) fn syn_loss_rule(&self) -> Result<SynLoss> {
        let Some(choice) = &self.syn_loss else { return Ok(SynLoss::Linux) };
        match choice.resolve(Role::SynLoss)? {
            (Algorithm { build: Build::SynLoss(build), .. }, values) => Ok(build(&values)),
            _ => unreachable!("an algorithm's role follows from how it is built"),
        }
    }

    pub(super) fn named_cc(&self) -> Result<&Choice> {
        match &self.cc {
            Cc::Named(choice) => Ok(choice),
            Cc::Bpf { .. } => {
                Err(Error::input(format!("the {} stack cannot run an eBPF object", self.stack))
                    .help("use `stack: kernel`"))
            }
        }
    }
}

impl Display for Cc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(choice) => choice.fmt(f),
            Self::Bpf { path, .. } => {
                write!(f, "bpf({})", path.file_name().unwrap_or_default().display())
            }
        }
    }
}

/// The stack and the congestion control, then what differs from the defaults.
impl Display for TcpSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.stack, self.cc)?;
        if let Some(own) = &self.own {
            write!(f, ", source: {own}")?;
        }
        for (key, choice) in [("slow_start", &self.slow_start), ("syn_loss", &self.syn_loss)] {
            if let Some(choice) = choice {
                write!(f, ", {key}: {choice}")?;
            }
        }
        let counts = [
            ("initial_window", self.initial_window),
            ("ssthresh", self.ssthresh),
            ("burst", self.burst),
        ];
        for (key, count) in counts {
            if let Some(count) = count {
                write!(f, ", {key}: {count}")?;
            }
        }
        let default = Self::default();
        let flags = [
            ("pacing", self.pacing, default.pacing),
            ("sack", self.sack, default.sack),
            ("timestamps", self.timestamps, default.timestamps),
            ("delayed_ack", self.delayed_ack, default.delayed_ack),
            ("ecn", self.ecn, default.ecn),
        ];
        for (key, value, default) in flags {
            if value != default {
                write!(f, ", {key}: {value}")?;
            }
        }
        Ok(())
    }
}
