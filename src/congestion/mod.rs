//! Slow-start and congestion-avoidance algorithms, in Rust and as eBPF for the kernel.
//!
//! To add one, copy a file in `slow_start/` or `avoidance/` and list it in [`ALGORITHMS`].

mod avoidance;
mod controller;
pub mod kernel;
mod own;
mod parameter;
mod phase;
mod registry;
mod settings;
mod slow_start;
mod stock;
mod syn_loss;
#[cfg(test)]
mod tests;
mod window;

pub use controller::{Ack, Controller, Memory, Signal};
pub use own::OwnAlgorithm;
pub use parameter::{Kind, Parameter};
pub use phase::{ExitReason, Phase, PhaseChange};
pub use registry::{Algorithm, Role, Traits};
pub use settings::{Cc, Choice, Stack, TcpSettings};
pub use stock::{Reduction, Stock};
pub use window::{MAX_WINDOW, Totals};

/// Every algorithm that an experiment can name.
pub static ALGORITHMS: &[Algorithm] = &[
    avoidance::reno::ALGORITHM,
    avoidance::cubic::ALGORITHM,
    avoidance::vegas::ALGORITHM,
    slow_start::standard::ALGORITHM,
    slow_start::limited::ALGORITHM,
    slow_start::hystart::ALGORITHM,
    slow_start::hystart_pp::ALGORITHM,
    slow_start::hystart_pp_lss::ALGORITHM,
    slow_start::hoe::ALGORITHM,
    slow_start::enhanced::ALGORITHM,
    slow_start::search::ALGORITHM,
    slow_start::rapid_start::ALGORITHM,
    slow_start::careful_resume::ALGORITHM,
    syn_loss::RFC5681,
    syn_loss::TSL,
];
