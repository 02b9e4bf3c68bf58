//! Each finding in words.

use std::fmt::{self, Display};

use super::Finding;
use crate::units::Span;

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const BEHIND: &str = "the CPU did not keep up";
        let when = |in_startup: &bool| if *in_startup { " during start-up" } else { "" };
        let ms = |time: &Span| time.as_millis_f64();
        f.write_str(&match self {
            Self::LinksStalled { late } => {
                format!("the link engine stalled: packets left up to {:.1} ms late", ms(late))
            }
            Self::LinksStalledInStartup { packets, late } => format!(
                "the link engine stalled during start-up: {packets} packets left late, \
                 by up to {:.1} ms",
                ms(late)
            ),
            Self::MachineStalled { stall, in_startup } => {
                format!("the machine stalled for {:.1} ms{}", ms(stall), when(in_startup))
            }
            Self::SamplingGap { gap } => format!("nothing was sampled for {:.0} ms", ms(gap)),
            Self::SkippedSamples { skipped, all } => {
                format!("{skipped} of {all} samples were skipped; raise `sample_interval`")
            }
            Self::LateEvent { late } => format!("a link changed {:.1} ms late", ms(late)),
            Self::LateStart { late } => format!(
                "the guest's CPU started flows up to {:.1} ms late; each is timed from its own start",
                ms(late)
            ),
            Self::StrayDrops { packets } => {
                format!("{packets} packets were dropped outside the configured queues; {BEHIND}")
            }
            Self::ManyLatePackets { share } => {
                format!("{:.0}% of packets left a link over 1 ms late; {BEHIND}", 100.0 * share)
            }
            Self::AddedDelay { added, rtt } => format!(
                "the link engine added about {:.3} ms to a base RTT of {:.3} ms",
                ms(added),
                ms(rtt)
            ),
            Self::GuestSaturated { time, has_commands } => format!(
                "the guest's CPU was the bottleneck for {:.0} ms; {}lower the rate",
                ms(time),
                if *has_commands { "let the commands start up before the traffic does, or " } else { "" }
            ),
            Self::BusyThread => "the CPU was the bottleneck: a flow needed all of a processor".into(),
            Self::NeverIdle => {
                "the guest made so many system calls without a pause that they took time, and the \
                 run fell behind; use fewer flows, or a longer `sample_interval`"
                    .into()
            }
            Self::BurstDropped { packets } => format!(
                "{packets} packets were dropped outside the configured queues, because more came \
                 in one instant than the emulation can hold; let a `rate` space them out"
            ),
            Self::RateTooHigh { rate } => {
                format!("a rate of {rate} cannot be carried: the CPU limits the flow, not the link")
            }
            Self::KernelWarned { line } => format!("the guest's kernel has warned: {line}"),
            Self::KernelFlaw { text } => text.clone(),
            Self::UnaccountedPackets { link, packets: packets @ 0.. } => format!(
                "impossible: {packets} packets entered `{link}` and are not delivered, dropped or \
                 under way"
            ),
            Self::UnaccountedPackets { link, packets } => {
                format!("impossible: {} more packets left `{link}` than entered it", -packets)
            }
            Self::BufferLimited { buffer, share, .. } => {
                format!("the {buffer} buffer limited it for {:.0}% of its time", 100.0 * share)
            }
            Self::WindowLimited { share } => format!(
                "the receiver's window limited it for {:.0}% of its time; Linux offers 64 KiB at \
                 first, and more only as data arrives in order",
                100.0 * share
            ),
            Self::Starved { samples, all } => {
                format!("the CPU did not keep its socket supplied in {samples} of {all} samples")
            }
            Self::CoarseExit => {
                "its exit window comes from samples that are more than a round trip apart; \
                 lower `sample_interval`, or name a `slow_start` for exact events"
                    .into()
            }
            Self::FineTimer { algorithm } => format!(
                "{algorithm} reacts to the time of single packets, which a real clock blurs; \
                 confirm its results with --clock ideal"
            ),
            Self::UnlimitedPath => {
                "its path has neither a rate nor a delay, so on the ideal clock nothing limited it; \
                 give one of its links a `rate`"
                    .into()
            }
            Self::ConnectionBroke { error } => format!("its connection broke: {error}"),
            Self::UserspaceLate { late, in_startup } => {
                format!("its stack fell {:.1} ms behind{}", ms(late), when(in_startup))
            }
            Self::UserspaceDrops { packets } => {
                format!("its stack lost {packets} packets in its own node; {BEHIND}")
            }
            Self::SentLate { late } => {
                format!("the CPU sent its packets up to {:.0} ms late", ms(late))
            }
            Self::StillWaiting => {
                "packets still waited in a queue a minute after the run, so `lost` is unknown".into()
            }
            Self::EndedInWarmUp => {
                "it ended during the warm-up, so it has no goodput, RTT or share; lower `warm_up`".into()
            }
            Self::Overloaded { open, turned_away } => format!(
                "{turned_away} requests were not made, since {open} were still under way; lower \
                 `arrivals`"
            ),
            Self::CommandFailed { status, output } => format!("it failed ({status}); see {output}"),
            Self::SetupFailed { status, output } => {
                format!("its setup failed ({status}); see {output}")
            }
            Self::SubflowsAddedUp => "its bytes and its goodput may be too high: this kernel has no count \
                 for a whole connection of Multipath TCP, so a byte that took two paths counts twice; \
                 use Linux 6.5 or later, with mptcp_diag"
                .to_owned(),
            Self::MultipathOnTunedHost => "a tuned host's send buffer lets Multipath TCP queue megabytes \
                 on one subflow, for which the others then wait; use `profile: stock`"
                .to_owned(),
            Self::DoesNotRepeat { what } => format!(
                "its programs do not repeat exactly: a second run with the same seed differed in \
                 {what}, so running the experiment again may give slightly other numbers"
            ),
            Self::OutputShortened { output, removed } => format!(
                "it printed so much that {removed} bytes were cut from the middle of {output}; to \
                 keep it all, send it to a file in $TESTBED_RUN_DIR"
            ),
            Self::MissedKeys { keys } => format!(
                "no program can have all of the variant's `{}`, so its sockets had none of them",
                keys.join("`, `")
            ),
            Self::NotIpv6 => {
                "it has `ip: 6`, but its program used IPv4; tell the program, as with `-6`".into()
            }
            Self::OtherWindow { node } => format!(
                "its data came from {node}, which did not get its `initial_window`; add `to: {node}`"
            ),
            Self::NeverListened { node, port } => {
                format!("it never started, since nothing listened on port {port} of {node}")
            }
            Self::BadNumbers { file, why } => {
                format!("{file} is not a JSON object of names and numbers: {why}")
            }
            Self::BadLog { why } => format!("a qlog was left out: {why}"),
            Self::LogCutOff { file } => format!(
                "{file} ends within a record, so its last events are missing; let its program \
                 close it before the run ends"
            ),
            Self::UnusedLog { file, others } => format!(
                "a trace in {file} matches no connection that a flow was measured by, so it was \
                 left out{}; the client's first destination connection ID must be in the trace or \
                 in its file's name",
                if *others > 0 { format!(", with {others} more") } else { String::new() }
            ),
            Self::Unlogged { connections } => format!(
                "no qlog has the data of {connections} of its QUIC connections, so it is measured \
                 by its UDP datagrams alone"
            ),
            Self::NotTcp => {
                "its data went over UDP, so the congestion control that it was given was not used; \
                 pass the choice to the program through `env`"
                    .into()
            }
            Self::Unobserved => {
                "too much happened between two samples for its traffic to be followed; lower \
                 `sample_interval`"
                    .into()
            }
            Self::GuessedOwner { connections } => format!(
                "{connections} of its connections may be those of another command on its host; \
                 give each a host or a `to` of its own"
            ),
            Self::OtherData { other_bytes } => format!(
                "only its main direction is measured, and not {other_bytes} bytes that went \
                 another way"
            ),
            Self::OtherAlgorithm { used, wanted } => format!(
                "its data was sent with {used}, not {wanted}: the program or the command at the \
                 other end chose that"
            ),
            Self::OtherOption { key, wanted } => {
                format!("it has `{key}: {wanted}`, but its connection does not")
            }
            Self::SlowHandshake => {
                "a handshake waited 0.9 s or more beyond the path's RTT, so one of its packets was \
                 lost or held up; `handshake_wait_ms` has the mean wait"
                    .into()
            }
            Self::NoHandshake => "no handshake ended before the flow did, so it sent no data".into(),
            Self::RuleForTcp { key, link } => {
                format!("the `{key}` of `{link}` reads TCP's header, so it left QUIC's packets alone")
            }
            Self::ExitBelowFirstWindow { exit, first } => format!(
                "impossible: it left slow start with a window of {exit}, having begun with {first}"
            ),
            Self::ExitWithoutLoss => {
                "impossible: it left slow start on a loss, but nothing was lost".into()
            }
            Self::ExitOnSmallerMtu { mtu } => format!(
                "its first segments were too large for the path's MTU of {mtu}, and Linux took \
                 that for a loss and left slow start"
            ),
            Self::GoodputAboveLink { mbps, link } => {
                format!("impossible: its goodput of {mbps:.3} Mbit/s is more than `{link}` can carry")
            }
        })
    }
}
