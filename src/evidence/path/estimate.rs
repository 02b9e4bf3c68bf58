//! The order in which a path's values are estimated, since each rests on those before it.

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
    let marks = in_order(timed.iter().copied().filter(|it| it.is_newest).collect());
    let frame = f64::from(log.packets.iter().map(|packet| packet.bytes).max()?);
    let least_rtt = marks.iter().map(Timed::rtt).reduce(f64::min)?;
    let mut basis = Basis { log, marks, least_rtt, noise: HOST_NOISE + log.blur, frame };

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
        basis.marks = in_order(bunches.lasts);
        bunching = Some(bunches.bunching);
        // The least RTT may include the shortest wait, and a late ACK can only lower the bound.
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

/// Leaves out each mark whose ACK came after that of a later packet, since something held it back.
fn in_order(mut marks: Vec<Timed>) -> Vec<Timed> {
    let mut earliest = f64::INFINITY;
    marks.reverse();
    marks.retain(|mark| {
        earliest = earliest.min(mark.acked);
        mark.acked == earliest
    });
    marks.reverse();
    marks
}

/// Where ACKs are bunched, every packet may have waited for either the link or its ACK's turn. The
/// wait for the link can be worked out, as long as an error in its rate has not added up.
fn least_rtt_without_waits(basis: &Basis<'_>, rate: f64) -> f64 {
    const EARLY_PACKETS: usize = 200;
    let waits = basis.log.waits_at(rate, basis.frame);
    let early = basis.marks.iter().take_while(|mark| mark.place < EARLY_PACKETS);
    let least = early.map(|mark| mark.rtt() - waits[mark.place]).fold(basis.least_rtt, f64::min);
    least.max(basis.least_rtt - basis.noise).max(basis.least_rtt / 2.0)
}

fn rtt(basis: &Basis<'_>, timed: &[Timed], rate: &Found) -> Found {
    let sending = |it: &Timed| {
        if rate.is_bound { 0.0 } else { f64::from(basis.log.packets[it.place].bytes) / rate.value }
    };
    let of_data = timed.iter().map(|it| it.rtt() - sending(it)).fold(basis.least_rtt, f64::min);
    match basis.log.handshake_rtt {
        // A shaper can let a packet pass at once, so the time of sending is only a guess.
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
