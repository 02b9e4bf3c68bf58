//! Reads a packet capture twice, in memory that does not grow with its packets.
//!
//! The first pass, `survey`, finds the connections and where the capture was taken. The second
//! follows the largest ones: `view` turns their segments into what the sender did and saw, and
//! `sender` measures that.
//!
//! A *tap* is a point at which the packets were captured, such as one interface. It can be anywhere
//! between the sender and the receiver, and one file can show the same packet at several taps.

// A module imports only from those above it.
mod container;

mod link;

mod segment;

mod direction;

mod survey;

mod setting;

mod view;

mod flight;

mod waits;

mod start_up;

mod recorder;

mod sender;

mod remarks;

mod read;

#[cfg(test)]
mod tests;

pub use self::read::read;
