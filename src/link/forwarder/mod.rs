//! The userspace engine: one thread that runs the models of all its links on one packet socket.
//!
//! The thread works in rounds. It reads the frames that have arrived from the socket's ring into
//! their lanes, moves the frames that are due into an outbox, and sends them. If none is due, it
//! sleeps. A lane is one direction of a link, and a relay is a router or a switch.
//!
//! [`Forwarder`] is the handle with which other threads change the models and read their counters.

mod alarm;
mod lane;
mod lanes;
mod meter;
mod outbox;

#[cfg(test)]
mod tests;

use std::io;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::health::{Health, Tally};
use super::model::{Counts, Model, QueueStats};
use super::ports::{USERSPACE_PORTS, WirePort};
use super::worker::{Worker, WorkerSignals};
use crate::error::{Context, Result};
use crate::plan::{Hop, Shape};
use crate::sys::clock::{self, WallOffset};
use crate::sys::lock::{Lock, LockGuard};
use crate::sys::packet::{PacketSocket, Ring};
use crate::sys::priority;
use crate::target::Target;
use crate::units::{Moment, NANOSECOND, Span};
use alarm::Alarm;
use lane::Lane;
use lanes::{Lanes, MAX_DEFERRAL};
use meter::Meter;
use outbox::{Outbox, Packing};

/// The most frames read in one round. It bounds how long other threads wait for the lock.
const READ_LIMIT: usize = 128;
/// How often to allow for a change of the wall clock, on which the kernel stamps packets.
const CLOCK_CHECK: Span = Span::from_millis(20);
/// While it merges segments, the forwarder rests this long between rounds, as a card holds back
/// its interrupts.
const COALESCING: Span = Span::from_micros(50);

/// The forwarder is busy if it sends more than this many packets in a [`BUSY_WINDOW`].
const BUSY_PACKETS: usize = 500;
const BUSY_WINDOW: Span = Span::from_millis(100);
/// The periods at which a busy forwarder may wake, in place of waking for each frame. Each divides
/// the one before, so that all labs on a machine share their timer interrupts.
const TICKS: [Span; 3] = [Span::from_micros(250), Span::from_micros(125), Span::from_nanos(62_500)];

/// What the forwarder's thread shares with its owner.
#[derive(Debug)]
struct Core {
    ring: Ring,
    lanes: Lanes,
    tally: Tally,
    wall_offset: WallOffset,
    offset_read_at: Moment,
    /// While the thread sends frames with the lock released, the time at which the oldest was due.
    sending: Option<Moment>,
    /// While busy, the thread wakes only at multiples of this.
    tick: Option<Span>,
}

impl Core {
    /// Converts a packet's timestamp from the wall clock to the monotonic clock.
    fn monotonic(&self, stamp: Moment) -> Moment {
        // A stamp from before the clock's origin wraps around to a negative number.
        let nanos = self.wall_offset.to_monotonic(stamp).as_nanos() as i64;
        Moment::from_nanos(nanos.max(0) as u64)
    }

    /// The time up to which every arrival has been seen. The models must not pass it.
    fn horizon(&self, now: Moment) -> Moment {
        self.ring.oldest().map_or(now, |stamp| self.monotonic(stamp).min(now))
    }

    /// The time at which another thread may read or change the models. It is before the real time
    /// if a frame is unread, overdue or being sent, since no model may pass a frame on its way
    /// there.
    fn present(&self) -> Moment {
        let pending = self.sending.into_iter().chain(self.lanes.deadline());
        pending.fold(self.horizon(clock::now()), Moment::min)
    }

    /// Moves arrivals from the ring into their lanes, accounts for the frames that the last round
    /// `sent`, and returns the time.
    fn receive(&mut self, sent: &mut Outbox) -> Moment {
        let mut now = clock::now();
        if now - self.offset_read_at > CLOCK_CHECK {
            self.wall_offset = clock::wall_offset();
            self.offset_read_at = now;
        }
        for _ in 0..READ_LIMIT {
            let Some(frame) = self.ring.pop() else { break };
            let at = self.monotonic(frame.at);
            if at > now {
                now = clock::now();
            }
            self.lanes.accept(at.min(now), frame, sent, &mut self.tally);
        }
        self.lanes.settle(now, sent, &mut self.tally);
        now
    }
}

/// The forwarder's thread.
fn forward(signals: &WorkerSignals, socket: &PacketSocket, core: &Lock<Core>) -> io::Result<()> {
    clock::wake_on_time();
    priority::preempt_others();
    let mut outbox = Outbox::default();
    let mut alarm = Alarm::default();
    let mut packing = Packing::Single;
    let mut refused = 0;
    let mut load = Meter::new(BUSY_WINDOW);
    while !signals.is_over() {
        let mut core = core.lock();
        let now = core.receive(&mut outbox);
        core.tally.lost(std::mem::take(&mut refused));
        let horizon = core.horizon(now);
        let oldest = core.lanes.deadline();
        // After a round that merged segments, the thread rests unless a frame is long overdue.
        let rests = packing == Packing::Merged && oldest.is_none_or(|due| due + COALESCING > now);
        packing = if rests { Packing::Single } else { core.lanes.collect(horizon, &mut outbox) };
        core.sending = if outbox.is_empty() { None } else { oldest };
        let deadline = if outbox.is_empty() { core.lanes.wake_time() } else { None };
        let busy = load.add(now, outbox.segments()) > BUSY_PACKETS;
        let tick = if busy { core.tick } else { None };
        drop(core);
        if !outbox.is_empty() {
            refused = socket.send(&outbox.frames());
        } else if rests {
            clock::sleep_until(now + COALESCING);
        } else if let Some(deadline) = deadline {
            let start = clock::now();
            if deadline <= now {
                continue;
            }
            let has_read_all = horizon == now;
            if let Some(tick) = tick
                && deadline < start + 2 * tick
                && has_read_all
            {
                // Arrivals do not end this sleep. They have timestamps, so they can wait too.
                clock::sleep_until(deadline.min(start + NANOSECOND).round_up(tick));
            } else if deadline > start {
                let span = alarm.sleep_duration(deadline - start);
                signals.sleep(socket, Some(span))?;
                alarm.slept(span, clock::now() - start);
            }
        } else {
            signals.sleep(socket, None)?;
        }
    }
    Ok(())
}

#[derive(Debug)]
pub struct Forwarder {
    worker: Worker,
    socket: Arc<PacketSocket>,
    core: Arc<Lock<Core>>,
    /// The indexes of the interfaces that the socket listens to.
    ports: Vec<RangeInclusive<u32>>,
}

impl Forwarder {
    /// Serves the ports that are made for the userspace engine, once they are [added](Self::add).
    pub fn start(mtu: u32) -> io::Result<Self> {
        let socket = Arc::new(PacketSocket::open()?);
        let core = Arc::new(Lock::new(Core {
            ring: Ring::new(socket.clone(), mtu)?,
            lanes: Lanes::default(),
            tally: Tally::default(),
            wall_offset: clock::wall_offset(),
            offset_read_at: Moment::ORIGIN,
            sending: None,
            tick: None,
        })?);
        let ports = vec![USERSPACE_PORTS];
        socket.ignore_outgoing()?;
        socket.listen(u32::MAX, &ports)?;
        let worker = Worker::spawn("forwarder", {
            let socket = socket.clone();
            let core = core.clone();
            move |signals| forward(signals, &socket, &core)
        })?;
        Ok(Self { worker, socket, core, ports })
    }

    pub fn socket(&self) -> &PacketSocket {
        &self.socket
    }

    /// With `punctual`, no frame is held back from a relay, so that a capture shows true times. On
    /// the ideal clock that is always so, because a run must be the same with a capture and
    /// without.
    pub fn serve_relays_on_time(&self, punctual: bool) -> Result<()> {
        let punctual = punctual || Target::here().is_ideal();
        self.lock()?.lanes.punctual = punctual;
        Ok(())
    }

    /// Lets a busy forwarder deliver up to `tolerance` late, to wake less often.
    pub fn tolerate(&self, tolerance: Span) -> Result<()> {
        let tick = TICKS.into_iter().find(|&tick| tick <= tolerance);
        self.lock()?.tick = tick;
        Ok(())
    }

    /// The frames that have found the ring full since the last call.
    fn take_overruns(&self) -> Result<u64> {
        self.socket.take_overruns().or_failed("cannot read the forwarder's counters")
    }

    fn lock(&self) -> Result<LockGuard<'_, Core>> {
        self.worker.check()?;
        Ok(self.core.lock())
    }

    /// Serves the direction that enters at `port`. `relays` are the nodes at its start and at its
    /// end, if they are routers or switches.
    pub fn add(&mut self, port: WirePort, model: Model, relays: [Option<usize>; 2]) -> Result<()> {
        self.lock()?.lanes.add(Lane::new(port, model, relays));
        if self.ports.iter().any(|range| range.contains(&port.0)) {
            return Ok(());
        }
        // The link has moved here from the kernel engine, so its ports are in that engine's range.
        self.ports.push(port.0..=port.0);
        self.socket.listen(u32::MAX, &self.ports).or_failed("cannot move the link to userspace")
    }

    /// Calls `change` on the model of each of these directions, with the [present](Core::present)
    /// time.
    fn change(&self, hops: &[Hop], mut change: impl FnMut(&mut Model, Hop, Moment)) -> Result<()> {
        let mut core = self.lock()?;
        let now = core.present();
        for &hop in hops {
            core.lanes.update(hop, |lane| change(&mut lane.model, hop, now));
        }
        drop(core);
        self.worker.wake();
        Ok(())
    }

    /// Starts a run: forgets the losses and the lateness so far, and [restarts](Model::begin) each
    /// model.
    pub fn begin(&self, origin: Moment) -> Result<()> {
        self.take_overruns()?;
        let mut core = self.lock()?;
        core.ring.take_unreadable();
        core.tally = Tally::default();
        let hops: Vec<Hop> = core.lanes.iter_mut().map(|lane| lane.port.hop()).collect();
        drop(core);
        self.change(&hops, |model, _, now| model.begin(now, origin))
    }

    pub fn reshape(&self, link: usize, shapes: &[Shape; 2]) -> Result<()> {
        let hops = [0, 1].map(|from| Hop { link, from });
        self.change(&hops, |model, hop, now| model.reshape(now, shapes[hop.from].clone()))
    }

    pub fn queues(&self) -> Result<Vec<(Hop, QueueStats)>> {
        let mut core = self.lock()?;
        let now = core.present();
        let stats = |lane: &mut Lane| Some((lane.port.hop(), lane.model.queue_stats(now)?));
        Ok(core.lanes.iter_mut().filter_map(stats).collect())
    }

    /// The [counts](Model::counts) of each direction.
    pub fn counts(&self) -> Result<Vec<(Hop, Counts)>> {
        let mut core = self.lock()?;
        let now = core.present();
        Ok(core.lanes.iter_mut().map(|lane| (lane.port.hop(), lane.model.counts(now))).collect())
    }

    pub fn unaccounted(&self) -> Result<Vec<(Hop, i64)>> {
        let count = |lane: &mut Lane| (lane.port.hop(), lane.model.unaccounted());
        Ok(self.lock()?.lanes.iter_mut().map(count).collect())
    }

    pub fn health(&self) -> Result<Health> {
        let overruns = self.take_overruns()?;
        let core = &mut *self.lock()?;
        core.tally.lost(overruns + core.ring.take_unreadable());
        let overdue = clock::now().saturating_since(core.present());
        // A frame that is held back on purpose, from a relay or until a tick, is not overdue.
        let allowed = MAX_DEFERRAL + core.tick.unwrap_or(Span::ZERO);
        let mut health = core.tally.health(overdue.saturating_sub(allowed));
        health.stray_drops += core.lanes.iter_mut().map(|lane| lane.model.overflows()).sum::<u64>();
        Ok(health)
    }

    pub fn stop(&mut self) -> Result<()> {
        self.worker.stop()
    }
}
