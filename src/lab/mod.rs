//! A running network: build, enter, change, verify and tear down.
//!
//! A [`Lab`] lives in an isolated process: the holder, which `up` leaves running and a [`Client`]
//! talks to, or the worker of one run.
//!
//! - `network` builds a lab, with `node`, `routes`, `neighbours`, `tuning` and `stock` for what
//!   each node is given. `isolation` first hides it from the machine.
//! - `holder` and `client` are the two sides of `protocol`, and find each other through `state`.
//! - `enter`, `connections` and `verify` run a program in a node, list its connections, and measure
//!   the lab.

mod client;
mod connections;
mod enter;
mod holder;
mod isolation;
mod neighbours;
mod network;
mod node;
mod protocol;
mod routes;
mod state;
mod stock;
mod tuning;
mod verify;

pub use client::{Client, Lifetime};
pub use enter::view;
pub use holder::{HOLD, hold};
pub use isolation::isolate;
pub use network::{Lab, LabOptions};
pub use protocol::{ConnectionStatus, LinkStatus, Status};
pub use routes::no_route_for_metrics;
pub use state::StateDir;
pub use tuning::{Extent, is_unlimited};
pub use verify::{Check, Outcome, Verification};
