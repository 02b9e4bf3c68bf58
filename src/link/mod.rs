//! What happens to packets between two nodes: the pure model and the two engines.

mod engine;

pub use engine::{Engine, EngineChoice};
