//! Generators, sinks and samplers. Each module imports only from those after it in this list:
//! `flows`, `stacks`, `transfer`, `sampling`, and then the small ones.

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
