//! The order in which a path's values are estimated, since each rests on those before it.
//!
//! The order is: the rate, bunched ACKs, a policer, the queue with the random loss, and the RTT.
//! A *sample* is a packet whose ACK tells when the link delivered it, as in [`Basis::samples`].

use super::model::{Found, Path};
use super::packets::{Basis, PacketLog, Timed};
use super::{bunches, policer, queue, rate};
use crate::evidence::words::counted;

/// Hosts and their captures add about this much to an RTT at random.
const HOST_NOISE: f64 = 0.000_2;

/// The path that the logged packets met, or `None` if no ACK was timed.
pub fn estimate(log: &PacketLog) -> Option<Path> {
    if log.hides_losses {
        return None;
    }
    let timed = log.timed();
    let samples = in_order(timed.iter().copied().filter(|it| it.is_newest).collect());
    let frame = f64::from(log.packets.iter().map(|packet| packet.bytes).max()?);
    let least_rtt = samples.iter().map(Timed::rtt).reduce(f64::min)?;
    let mut basis = Basis { log, samples, least_rtt, noise: HOST_NOISE + log.blur, frame };

    let bound = rate::lower_bound(&basis);
    if log.hides_queue
        && let Some(rate) = rate::sustained(&basis, bound)
    {
        let queue = Found::at_least(
            0.0,
            "Without timestamps, a receiver's capture does not show the queue.",
        );
        let loss = Found::measured(0.0, "A full queue can explain all that was lost.");
        return Some(Path {
            rtt: rtt(&basis, &timed, &rate),
            rate,
            rates: None,
            queue,
            loss,
            policer: None,
            bunching: None,
        });
    }
    let (mut rate, mut rates) = rate::find(&basis, bound);
    let mut bunching = None;
    if let Some(bunches) = bunches::find(&basis, &timed, rate.value.min(bound)) {
        let waits = bunches.bunching.value;
        basis.samples = in_order(bunches.lasts);
        bunching = Some(bunches.bunching);
        // The rate is estimated again, with the ACKs' waits as noise. For its lower bound only the
        // shortest wait counts: the least RTT may include that, and a later ACK can only lower the
        // bound.
        basis.noise += waits.shortest_wait;
        let bound = rate::lower_bound(&basis);
        basis.noise += waits.longest_wait - waits.shortest_wait;
        (rate, rates) = rate::find(&basis, bound);
        if !rate.is_bound && rates.is_none() {
            basis.least_rtt = least_rtt_without_waits(&basis, rate.value);
        }
    }
    let (policer, policed) = match policer::find(&basis, rate.value) {
        Some(policing) => (Some(policing.policer), policing.met_empty_bucket),
        None => (None, vec![false; log.packets.len()]),
    };
    let (queue, loss) = queue::find(&basis, &rate, &policed);
    if rate.is_bound && !queue.is_bound {
        rate =
            Found::measured(rate.value, "Bursts got through this fast, and overflowed its queue.");
    }
    Some(Path { rtt: rtt(&basis, &timed, &rate), rate, rates, queue, loss, policer, bunching })
}

/// Leaves out each sample whose ACK came after a later packet's, since something held it back.
fn in_order(mut samples: Vec<Timed>) -> Vec<Timed> {
    let mut earliest = f64::INFINITY;
    samples.reverse();
    samples.retain(|sample| {
        earliest = earliest.min(sample.acked);
        sample.acked == earliest
    });
    samples.reverse();
    samples
}

/// The least RTT, less the time that packets waited for the link.
///
/// Where ACKs are bunched, every packet may have waited for either the link or its ACK's turn, so
/// the least RTT is too long. The wait for the link is worked out from `rate`. Only early packets
/// are used, because an error in that rate adds up.
fn least_rtt_without_waits(basis: &Basis<'_>, rate: f64) -> f64 {
    const EARLY_PACKETS: usize = 200;
    let waits = basis.log.waits_at(rate, basis.frame);
    let early = basis.samples.iter().take_while(|sample| sample.index < EARLY_PACKETS);
    let least =
        early.map(|sample| sample.rtt() - waits[sample.index]).fold(basis.least_rtt, f64::min);
    least.max(basis.least_rtt - basis.noise).max(basis.least_rtt / 2.0)
}

/// The path's base RTT: that of the handshake if no data was quicker, or else the least of data.
fn rtt(basis: &Basis<'_>, timed: &[Timed], rate: &Found) -> Found {
    let serialization_time = |it: &Timed| {
        if rate.is_bound { 0.0 } else { f64::from(basis.log.packets[it.index].bytes) / rate.value }
    };
    let of_data =
        timed.iter().map(|it| it.rtt() - serialization_time(it)).fold(basis.least_rtt, f64::min);
    match basis.log.handshake_rtt {
        // The handshake is compared with `least_rtt` and not with `of_data`. A shaper can let a
        // packet pass at once, so the time that `of_data` subtracts is only a guess.
        Some(rtt) if rtt <= basis.least_rtt + basis.log.blur => {
            Found::measured(rtt, "The handshake took this long.")
        }
        _ => {
            let evidence = format!(
                "It is the least of {}, less the time that the link needs for a packet.",
                counted(timed.len() as u64, "round trip")
            );
            Found::measured(of_data.max(basis.least_rtt / 2.0), evidence)
        }
    }
}
