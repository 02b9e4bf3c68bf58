//! Whole connections on a virtual clock.

mod behaviour;
mod idle;
mod network;
mod properties;
mod recovery;
