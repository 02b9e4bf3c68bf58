//! Gives each trace of random rates the order that it has in one run.

use sha2::{Digest, Sha256};

use super::{Capacity, Event, Network, Shape, Trace};

/// Whether a shape's rates come in a random order.
pub fn has_random_rates(shape: &Shape) -> bool {
    matches!(&shape.capacity, Some(Capacity::Trace(Trace::Rates(rates))) if rates.is_random)
}

/// Shuffles every trace of random rates. A direction has one order throughout, so an event that
/// leaves its trace alone does not restart it.
pub fn shuffle(network: &mut Network, events: &mut [Event], seed: u64) {
    for link in &mut network.links {
        shuffle_link(&mut link.shapes, &link.name, seed);
    }
    for event in events {
        shuffle_link(&mut event.shapes, &network.links[event.link].name, seed);
    }
}

/// Shuffles both directions of a link. Their seeds come from the link's name, so adding other links
/// does not change the order.
fn shuffle_link(shapes: &mut [Shape; 2], name: &str, seed: u64) {
    for (from, shape) in shapes.iter_mut().enumerate() {
        if let Some(Capacity::Trace(Trace::Rates(rates))) = &mut shape.capacity
            && rates.is_random
        {
            let hash = Sha256::digest(format!("{seed} rates {name} {from}"));
            let own_seed = u64::from_le_bytes(std::array::from_fn(|place| hash[place]));
            *rates = rates.shuffled(own_seed);
        }
    }
}
