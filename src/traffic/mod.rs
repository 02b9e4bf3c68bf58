//! Generates a run's traffic and measures it. Each module imports only from those after it:
//!
//! - `flows` has one module for each kind of flow. Start there, at [`Sources`] and [`Traffic`].
//! - `stacks` has the transports: Linux's TCP, testbed's own TCP, and QUIC.
//! - `transfer` is the application on any stack: what to send, and how far it has got.
//! - `sampling` turns samples into series and metrics.
//! - `context`, `loads`, `payload` and `schedule` are small helpers for all of those.

mod context;
mod flows;
mod loads;
mod payload;
mod sampling;
mod schedule;
mod stacks;
mod transfer;

pub use self::context::port_of_flow;
pub use self::flows::{Sources, Traffic, check_command, find_user};
pub use self::loads::Loads;
pub use self::schedule::{Halt, Schedule};
pub use self::stacks::kernel::check_algorithm;
