//! What will be built and run, worked out from the files. The result is inert data.
//!
//! A topology becomes a [`Network`]. Start at `build`, which calls `graph`, `addresses`,
//! `switching`, `routing` and `queues` in turn. `path` then follows packets through the result.
//!
//! An experiment becomes a [`Suite`], which makes each [`Run`] on request. Start at `suite`: it
//! plans a network for each `point` of the sweep, and the `flows` of each variant on it. `question`
//! makes an experiment of the arguments of `testbed compare`.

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
