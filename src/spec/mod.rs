//! Topology and experiment files: reading them, with errors that point at the cause.
//!
//! A file is read in three steps. `text` and `yaml` turn it into a tree of [`Value`]s, which know
//! their place in the file. `record` checks each mapping against the tables in `keys`. Then the
//! module for each part of the format, such as `topology`, `link` or `flow`, decodes the checked
//! [`Fields`].
//!
//! Start at [`Topology::decode`] or [`Experiment::decode`]. Whatever depends on the whole network,
//! such as addresses and queue sizes, is left to `plan`.

mod aqm;
mod draw;
mod expect;
mod experiment;
mod explore;
mod files;
mod flow;
pub mod import;
// The tables read best with a key to a line.
#[rustfmt::skip]
mod keys;
pub mod limits;
mod link;
mod listed;
mod module;
mod point;
mod population;
mod portable;
mod profile;
mod record;
pub mod schema;
mod series;
mod shape;
mod shared;
mod steps;
mod sweep;
mod system;
mod tcp;
mod text;
mod topology;
mod trace;
mod tune;
mod unused;
mod value;
mod variant;
mod yaml;

pub use aqm::Unsized;
pub use draw::{DRAWS, is_drawn, with_fixed_setting};
pub use expect::{Bound, Expectation, Test};
pub use experiment::{Experiment, Overrides, is_experiment};
pub use explore::range_ends;
pub use files::Files;
pub use flow::{Ect, FlowSpec, KindName, OwnMetrics, distribution};
pub use link::{
    DIRECTIONS, Draft, Queue, decode_change, decode_link, overridden, parse_assignments,
};
pub use listed::Listed;
pub use module::Module;
pub use point::Setup;
pub use population::ROW;
pub use portable::{Portable, scalar};
pub use profile::Profile;
pub use record::Fields;
pub use series::SizeTable;
pub use shape::{
    Aqm, Capacity, DualPi2, Grant, Loss, PacketKind, Policer, QueueLimit, ScriptedDrop, Shape,
    Slots, Threshold,
};
pub use shared::{SharedList, with_lists};
pub use steps::Steps;
pub use sweep::{Axis, Point, Target};
pub use system::SystemSettings;
pub use tcp::{chosen, tcp_keys};
pub use text::Source;
pub use topology::{NodeKind, Topology, hint_at_link};
pub use trace::Trace;
pub use tune::{TunedVariant, Tuning};
pub use value::{Content, Value, find_name};
pub use yaml::{argument, parse_text};
