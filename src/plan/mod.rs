//! What will be built and run, worked out from the files. The result is inert data.

mod addresses;
mod build;
mod commands;
mod estimate;
mod flows;
mod graph;
mod hosts;
mod label;
mod link_local;
mod longest_rtt;
mod network;
mod path;
mod point;
mod question;
mod queues;
mod random_rates;
mod requests;
mod routing;
mod run;
mod spread;
mod suite;
mod switching;
#[cfg(test)]
mod tests;
mod tuned;
mod written_routes;

pub use build::{Plan, load_network, network_from_text};
pub use network::*;
pub use question::{Paths, Question};
pub use requests::{Requests, Sizes, Timing};
pub use routing::everything;
pub use run::*;
pub use suite::{Slot, Suite};

pub use crate::spec::{
    Aqm, Bound, Capacity, DualPi2, Ect, Expectation, Grant, KindName, Listed, Loss, Module,
    NodeKind, Overrides, OwnMetrics, PacketKind, Point, Policer, Portable, Profile, QueueLimit,
    ScriptedDrop, Shape, SharedList, Slots, Steps, SystemSettings, Test, Threshold, Trace, Tuning,
    with_lists,
};
