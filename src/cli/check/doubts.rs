//! Doubts: warnings about what is valid in an experiment, and yet unlikely to be meant.
//!
//! A doubt has the type [`Error`] for the sake of its location and its help, but stops nothing.

use std::time::Duration;

use indexmap::IndexMap;

use crate::cli::algorithms::{LINUX, kernel_algorithms};
use crate::congestion::{Cc, Stack};
use crate::error::Error;
use crate::plan::{Flow, FlowKind, Hop, Network, Requests, Run, Sizes, Suite, Timing};
use crate::units::{ETHERNET_HEADER, Rate, Size, format_duration};

/// The suite's warnings. Each is given once, for the first run that raises it.
pub fn doubts(suite: &Suite) -> Vec<Error> {
    let mut slots = suite.slots();
    slots.retain(|slot| slot.repetition == 1);
    slots.sort_by_key(|slot| (slot.point, slot.variant));
    let known = kernel_algorithms();
    let mut unknown_names = IndexMap::new();
    let mut large_flows = IndexMap::new();
    let mut lone_flows = IndexMap::new();
    for run in slots.iter().map(|slot| suite.run(slot)) {
        // If the run loads a congestion control as a module, any name may be right. Only loading
        // the module tells which name it registers.
        let has_cc_module = run.system.modules.iter().any(|module| module.is_congestion_control());
        for flow in &run.flows {
            if let Some(tcp) = flow.tcp().filter(|tcp| tcp.stack == Stack::Kernel)
                && let Cc::Named(choice) = &tcp.cc
                && !known.contains(&choice.name)
                && !has_cc_module
            {
                unknown_names.entry(choice.name.clone()).or_insert_with(|| unknown(&choice.name));
            }
            if let Some(doubt) = nothing_to_resume(&run, flow) {
                lone_flows.entry(flow.name.clone()).or_insert(doubt);
            }
            if let Some(doubt) = too_large(&run, flow) {
                large_flows.entry(flow.name.clone()).or_insert(doubt);
            }
        }
    }
    let mut doubts = suite.warnings.clone();
    doubts.extend(stranded_hosts(&suite.first_run().network));
    doubts.extend(suite.unused_tcp_keys());
    doubts.extend(lone_flows.into_values());
    doubts.extend(unknown_names.into_values());
    doubts.extend(large_flows.into_values());
    doubts
}

/// The warning for hosts that have no routes. A daemon on the routers does not help them.
pub fn stranded_hosts(network: &Network) -> Option<Error> {
    let mut hosts = network.hosts_without_routes();
    let first = &hosts.next()?.name;
    let who = match hosts.count() {
        0 => format!("the host `{first}` has"),
        1 => format!("`{first}` and one other host have"),
        others => format!("`{first}` and {others} other hosts have"),
    };
    let error = Error::input(format!("with `routing: manual`, {who} no route to other links"));
    Some(
        error.help(
            "unless a daemon runs there too, give each `routing: auto`, or `routes` of its own",
        ),
    )
}

/// The warning for a flow whose start-up needs an earlier connection, if the run has none for it.
fn nothing_to_resume(run: &Run, flow: &Flow) -> Option<Error> {
    let tcp = flow.tcp().filter(|tcp| tcp.needs_earlier_connection())?;
    let has_several_connections = match flow.kind {
        FlowKind::Tcp { .. } => false,
        FlowKind::Request { requests: Requests { count, timing, .. }, .. } => {
            count != Some(1) && !matches!(timing, Timing::InTurn { keep_alive: true, .. })
        }
        _ => true,
    };
    // The sender and the receiver of a flow's data. A request's data comes from its destination.
    let data_ends = |flow: &Flow| match flow.kind {
        FlowKind::Request { .. } => (flow.destination, flow.source),
        _ => (flow.source, flow.destination),
    };
    let shares_path = |other: &Flow| {
        let may_go_alike = other.command().is_some() || data_ends(other) == data_ends(flow);
        other.name != flow.name && may_go_alike && other.tcp() == Some(tcp)
    };
    if has_several_connections || run.flows.iter().any(shares_path) {
        return None;
    }
    let message = format!(
        "flow `{}` has nothing to resume: no other connection has its addresses and TCP keys",
        flow.name
    );
    Some(Error::input(message).help("add an earlier flow like it, or set `saved_cwnd`"))
}

/// The warning for an unknown congestion control. That is no error, since the experiment may be
/// meant for a kernel of the user's own.
fn unknown(name: &str) -> Error {
    let message = format!("neither stock Linux nor this machine has a congestion control `{name}`");
    Error::input(message).suggest(name, LINUX.map(|(name, _)| name))
}

/// The warning for a transfer that the path cannot carry in time, even with no other traffic and
/// no slow start.
fn too_large(run: &Run, flow: &Flow) -> Option<Error> {
    let bytes = match flow.kind {
        FlowKind::Tcp { size, .. } => size?.0,
        FlowKind::Request {
            requests: Requests { sizes: Sizes::Fixed(size), count, .. }, ..
        } => size.0.saturating_mul(count?.into()),
        _ => return None,
    };
    let rate = flow.path.there.iter().filter_map(|&hop| best_rate(run, hop)).min()?;
    let frames = bytes as f64 / f64::from(flow.mss());
    let seconds = frames * f64::from(flow.path.mtu + ETHERNET_HEADER) * 8.0 / rate.0 as f64;
    let available = flow.stop.unwrap_or(Duration::MAX).min(run.duration).saturating_sub(flow.start);
    let is_too_large = seconds > available.as_secs_f64();
    if !is_too_large {
        return None;
    }
    let point = Vec::from_iter(run.point.iter().map(|(key, value)| format!("{key}={value}")));
    let at = if point.is_empty() { String::new() } else { format!(" at {}", point.join(", ")) };
    let decimals = if seconds < 100.0 { 2 } else { 0 };
    let error = Error::input(format!(
        "flow `{}` cannot finish{at}: {} take at least {seconds:.decimals$} s at {rate}, and it has {}",
        flow.name,
        Size(bytes),
        format_duration(available)
    ));
    Some(error.help("raise `duration` or the flow's `stop`, or lower `size`"))
}

/// The highest rate that a hop has during the run. `None` if at some time nothing limits it.
fn best_rate(run: &Run, hop: Hop) -> Option<Rate> {
    let later = run.events.iter().filter(|event| event.link == hop.link);
    let shapes = later.map(|event| &event.shapes[hop.from]).chain([run.network.shape(hop)]);
    let rates = shapes.map(|shape| Some(shape.capacity.as_ref()?.rate()));
    rates.collect::<Option<Vec<Rate>>>()?.into_iter().max()
}
