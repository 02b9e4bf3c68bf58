//! What will be built and run, worked out from the files. Pure, and inert data.

mod network;
mod run;
mod shape;
mod suite;

pub use network::*;
pub use run::*;
pub use shape::*;
pub use suite::*;
