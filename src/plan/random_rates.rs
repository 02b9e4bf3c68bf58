//! Gives each trace of random rates the order that it has in one run.

use super::{Capacity, Event, Network, Shape, Trace};

/// Whether a shape's rates come in a random order.
pub fn has_random_rates(shape: &Shape) -> bool {
    matches!(&shape.capacity, Some(Capacity::Trace(Trace::Rates(rates))) if rates.is_random)
}

/// A direction has one order throughout, so an event that leaves its trace alone does not restart it.
pub fn shuffle(network: &mut Network, events: &mut [Event], seed: u64) {
    let initial = network.links.iter_mut().map(|link| &mut link.shapes).enumerate();
    let later = events.iter_mut().map(|event| (event.link, &mut event.shapes));
    for (link, shapes) in initial.chain(later) {
        for (from, shape) in shapes.iter_mut().enumerate() {
            if let Some(Capacity::Trace(Trace::Rates(rates))) = &mut shape.capacity
                && rates.is_random
            {
                // A run's seed has 53 bits.
                *rates = rates.shuffled(seed ^ ((2 * link + from) as u64).rotate_right(11));
            }
        }
    }
}
