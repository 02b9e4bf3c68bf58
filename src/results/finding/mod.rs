//! What the self-check can say about a run.
//!
//! The self-check tests whether a run had the network that was asked for. Each thing that it
//! notices is a finding. `text.rs` has the sentence for each finding, which is the best guide to
//! what it means, and `verdict.rs` judges the run by the gravest of them.

mod ideal;
mod text;
mod verdict;

use serde::Serialize;

pub use self::verdict::Findings;
use crate::units::{Rate, Span};

/// How much a finding matters, from the mildest to the gravest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing; the run stays valid.
    Note,
    /// The machine was busy or stalled, so another attempt may be clean.
    Disturbed,
    /// The run is not valid, and another attempt would have the same fault.
    Invalid,
}

/// Summaries store the names of these variants, as `warning_kinds`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Finding {
    // About the run.
    LinksStalled {
        late: Span,
    },
    LinksStalledInStartup {
        packets: u64,
        late: Span,
    },
    MachineStalled {
        stall: Span,
        in_startup: bool,
    },
    SamplingGap {
        gap: Span,
    },
    SkippedSamples {
        skipped: u64,
        all: u64,
    },
    LateEvent {
        late: Span,
    },
    LateStart {
        late: Span,
    },
    StrayDrops {
        packets: u64,
    },
    ManyLatePackets {
        share: f64,
    },
    AddedDelay {
        added: Span,
        rtt: Span,
    },
    GuestSaturated {
        time: Span,
        has_commands: bool,
    },
    BusyThread,
    /// On the ideal clock, in place of any finding that something was late.
    NeverIdle,
    /// On the ideal clock, in place of any finding that packets were dropped for lack of room.
    BurstDropped {
        packets: u64,
    },
    RateTooHigh {
        rate: Rate,
    },
    KernelWarned {
        line: String,
    },
    KernelFlaw {
        text: String,
    },
    /// A link's counts do not add up. `packets` is negative if more left it than entered it.
    UnaccountedPackets {
        link: String,
        packets: i64,
    },
    DoesNotRepeat {
        what: String,
    },

    // About one flow.
    /// A buffer limited the flow. `chosen` is true if the experiment or a program set its size.
    BufferLimited {
        buffer: &'static str,
        share: f64,
        chosen: bool,
    },
    /// The receiver's window limited the flow, and a larger buffer would not have helped.
    WindowLimited {
        share: f64,
    },
    Starved {
        samples: u64,
        all: u64,
    },
    CoarseExit,
    UnlimitedPath,
    FineTimer {
        algorithm: String,
    },
    ConnectionBroke {
        error: String,
    },
    UserspaceLate {
        late: Span,
        in_startup: bool,
    },
    UserspaceDrops {
        packets: u64,
    },
    SentLate {
        late: Span,
    },
    StillWaiting,
    EndedInWarmUp,
    Overloaded {
        open: usize,
        turned_away: u64,
    },
    CommandFailed {
        status: String,
        output: String,
    },
    SetupFailed {
        status: String,
        output: String,
    },
    OutputShortened {
        output: String,
        removed: u64,
    },
    MissedKeys {
        keys: Vec<String>,
    },
    NotIpv6,
    OtherWindow {
        node: String,
    },
    NeverListened {
        node: String,
        port: u16,
    },
    BadNumbers {
        file: String,
        why: String,
    },
    BadLog {
        why: String,
    },
    LogCutOff {
        file: String,
    },
    UnusedLog {
        file: String,
        others: usize,
    },
    Unlogged {
        connections: usize,
    },
    Unobserved,
    NotTcp,
    SubflowsAddedUp,
    MultipathOnTunedHost,
    GuessedOwner {
        connections: usize,
    },
    OtherData {
        other_bytes: u64,
    },
    OtherAlgorithm {
        used: String,
        wanted: String,
    },
    OtherOption {
        key: &'static str,
        wanted: bool,
    },
    SlowHandshake,
    NoHandshake,
    RuleForTcp {
        key: &'static str,
        link: String,
    },
    ExitBelowFirstWindow {
        exit: u32,
        first: u32,
    },
    ExitWithoutLoss,
    ExitOnSmallerMtu {
        mtu: u32,
    },
    GoodputAboveLink {
        mbps: f64,
        link: String,
    },
}

impl Finding {
    pub fn severity(&self) -> Severity {
        const HARMLESS_DELAY: Span = Span::from_micros(500);
        match self {
            Self::AddedDelay { added, .. } if *added <= HARMLESS_DELAY => Severity::Note,
            Self::BufferLimited { chosen: true, .. }
            | Self::WindowLimited { .. }
            | Self::ExitOnSmallerMtu { .. }
            | Self::SkippedSamples { .. }
            | Self::LateStart { .. }
            | Self::KernelFlaw { .. }
            | Self::KernelWarned { .. }
            | Self::CoarseExit
            | Self::FineTimer { .. }
            | Self::ConnectionBroke { .. }
            | Self::StillWaiting
            | Self::EndedInWarmUp
            | Self::DoesNotRepeat { .. }
            | Self::GuessedOwner { .. }
            | Self::NotTcp
            | Self::SubflowsAddedUp
            | Self::MultipathOnTunedHost
            | Self::BadLog { .. }
            | Self::LogCutOff { .. }
            | Self::UnusedLog { .. }
            | Self::Unlogged { .. }
            | Self::OtherData { .. }
            | Self::OtherAlgorithm { .. }
            | Self::OtherOption { .. }
            | Self::NotIpv6
            | Self::OutputShortened { .. }
            | Self::RuleForTcp { .. }
            | Self::SlowHandshake
            | Self::NoHandshake
            | Self::OtherWindow { .. }
            | Self::MissedKeys { .. } => Severity::Note,
            Self::LinksStalled { .. }
            | Self::LinksStalledInStartup { .. }
            | Self::MachineStalled { .. }
            | Self::SamplingGap { .. }
            | Self::LateEvent { .. }
            | Self::StrayDrops { .. }
            | Self::ManyLatePackets { .. }
            | Self::AddedDelay { .. }
            | Self::Starved { .. }
            | Self::UserspaceLate { .. }
            | Self::UserspaceDrops { .. }
            | Self::SentLate { .. } => Severity::Disturbed,
            Self::GuestSaturated { .. }
            | Self::BusyThread
            | Self::NeverIdle
            | Self::BurstDropped { .. }
            | Self::RateTooHigh { .. }
            | Self::UnaccountedPackets { .. }
            | Self::BufferLimited { .. }
            | Self::CommandFailed { .. }
            | Self::SetupFailed { .. }
            | Self::NeverListened { .. }
            | Self::BadNumbers { .. }
            | Self::Unobserved
            | Self::UnlimitedPath
            | Self::Overloaded { .. }
            | Self::ExitBelowFirstWindow { .. }
            | Self::ExitWithoutLoss
            | Self::GoodputAboveLink { .. } => Severity::Invalid,
        }
    }

    /// The finding's name in a summary, such as `links-stalled`.
    fn kind(&self) -> String {
        let tagged = serde_json::to_value(self).unwrap_or_default();
        tagged["kind"].as_str().unwrap_or_default().to_owned()
    }
}
