//! The settings that Linux takes from a node's routes and sysctls, and not from a socket.

use crate::congestion::{Stack, TcpSettings};
use crate::error::Result;
use crate::lab::Lab;
use crate::sys::routing::{PortMatch, TcpMetrics};
use crate::traffic::context::FlowContext;
use crate::traffic::transfer::Workload;

/// Sets the routes and sysctls of a flow with at least one end on the kernel's TCP.
pub fn configure_nodes(
    context: &FlowContext<'_>,
    settings: &TcpSettings,
    workload: Workload,
) -> Result<()> {
    let FlowContext { lab, flow, port, .. } = *context;
    let both = route_metrics(settings);
    let sender = TcpMetrics { initial_window: both.initial_window, ..TcpMetrics::default() };
    let receiver = TcpMetrics { initial_window: None, ..both };
    let (client, server) =
        if workload.client_sends() { (sender, receiver) } else { (receiver, sender) };
    lab.route_flow(flow.from, flow.destination, PortMatch::Destination(port), &client)?;
    lab.route_flow(flow.to, flow.source, PortMatch::Source(port), &server)?;

    // The userspace stack offers or declines the options itself.
    match settings.stack {
        Stack::Kernel => offer_options(lab, flow.from, settings),
        _ if settings.ecn && !workload.client_sends() => lab.set_sysctl(flow.from, ECN, "1"),
        _ => Ok(()),
    }
}

const ECN: &str = "net.ipv4.tcp_ecn";

/// The metrics of the route of a socket that both sends and receives.
pub fn route_metrics(settings: &TcpSettings) -> TcpMetrics {
    /// The segments that fit in the 64 KiB that a receiver offers at first. A larger initial window
    /// needs a larger receive window too.
    const USUAL_RECEIVE_WINDOW: u32 = 40;
    // If testbed's own code runs the start-up, that code sets the initial window itself.
    let has_stock_start_up = settings.stack == Stack::Kernel && !settings.changes_startup();
    let large_window = settings.initial_window.filter(|&segments| segments > USUAL_RECEIVE_WINDOW);
    TcpMetrics {
        algorithm: None,
        initial_window: if has_stock_start_up { settings.initial_window } else { None },
        receive_window: large_window.map(|segments| 2 * segments),
        quick_ack: !settings.delayed_ack,
    }
}

/// Makes the clients in a node offer the options of `settings`.
pub fn offer_options(lab: &Lab, node: usize, settings: &TcpSettings) -> Result<()> {
    if !settings.sack {
        lab.set_sysctl(node, "net.ipv4.tcp_sack", "0")?;
    }
    if !settings.timestamps {
        lab.set_sysctl(node, "net.ipv4.tcp_timestamps", "0")?;
    }
    if settings.ecn {
        lab.set_sysctl(node, ECN, "1")?;
    }
    Ok(())
}
