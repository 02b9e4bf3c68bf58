//! The userspace engine: one thread that runs the models of all its links on one packet socket.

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
use super::model::{Model, QueueStats};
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

/// Frames read in one round, which bounds how long others wait for the lock.
const READ_LIMIT: usize = 128;
/// How often to allow for a change of the wall clock, on which the kernel stamps packets.
const CLOCK_CHECK: Span = Span::from_millis(20);
/// While it merges segments, the forwarder rests this long between rounds, as a card holds back
/// its interrupts.
const COALESCING: Span = Span::from_micros(50);

/// With more than so many packets in such a window, the forwarder is busy.
const BUSY_PACKETS: usize = 500;
const BUSY_WINDOW: Span = Span::from_millis(100);
/// The ticks that a busy forwarder can keep to. Each divides the one before, so that all labs on
/// a machine share their timer interrupts.
const TICKS: [Span; 3] = [Span::from_micros(250), Span::from_micros(125), Span::from_nanos(62_500)];

/// What the forwarder's thread shares with its owner.
#[derive(Debug)]
struct Core {
    ring: Ring,
    lanes: Lanes,
    tally: Tally,
    wall_offset: WallOffset,
    offset_read: Moment,
    /// The thread is sending frames that were due from this time on.
    sending: Option<Moment>,
    /// While busy, the thread wakes only at multiples of this.
    tick: Option<Span>,
}

impl Core {
    fn monotonic(&self, stamp: Moment) -> Moment {
        // A stamp from before the clock's origin wraps around to a negative number.
        let nanos = self.wall_offset.to_monotonic(stamp).as_nanos() as i64;
        Moment::from_nanos(nanos.max(0) as u64)
    }

    /// The time up to which every arrival has been seen. The models must not pass it.
    fn horizon(&self, now: Moment) -> Moment {
        self.ring.oldest().map_or(now, |stamp| self.monotonic(stamp).min(now))
    }

    /// The present for an outsider, who must not move a model past a frame on its way there.
    fn present(&self) -> Moment {
        let pending = self.sending.into_iter().chain(self.lanes.deadline());
        pending.fold(self.horizon(clock::now()), Moment::min)
    }

    /// Reads the ring, accounts for what was `sent`, and returns the time.
    fn receive(&mut self, sent: &mut Outbox) -> Moment {
        let mut now = clock::now();
        if now - self.offset_read > CLOCK_CHECK {
            self.wall_offset = clock::wall_offset();
            self.offset_read = now;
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
            match tick {
                _ if deadline <= now => {}
                // What arrives meanwhile has its timestamp, and can wait for the tick too.
                Some(tick) if deadline < start + 2 * tick && horizon == now => {
                    clock::sleep_until(deadline.min(start + NANOSECOND).round_up(tick));
                }
                _ if deadline <= start => {}
                _ => {
                    let span = alarm.span(deadline - start);
                    signals.sleep(socket, Some(span))?;
                    alarm.slept(span, clock::now() - start);
                }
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
            offset_read: Moment::ORIGIN,
            sending: None,
            tick: None,
        })?);
        let ports = vec![USERSPACE_PORTS];
        socket.ignore_outgoing()?;
        socket.listen(u32::MAX, &ports)?;
        let shared = (socket.clone(), core.clone());
        let worker =
            Worker::spawn("forwarder", move |signals| forward(signals, &shared.0, &shared.1))?;
        Ok(Self { worker, socket, core, ports })
    }

    pub fn socket(&self) -> &PacketSocket {
        &self.socket
    }

    /// Makes every interface see each frame at its time, for a capture. On the ideal clock that is
    /// always so, because a run must be the same with a capture and without.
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

    fn overruns(&self) -> Result<u64> {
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
        self.ports.push(port.0..=port.0);
        self.socket.listen(u32::MAX, &self.ports).or_failed("cannot move the link to userspace")
    }

    /// Lets `change` work on these models at the present time.
    fn change(&self, hops: &[Hop], mut change: impl FnMut(&mut Model, Hop, Moment)) -> Result<()> {
        let mut core = self.lock()?;
        let now = core.present();
        for &hop in hops {
            core.lanes.with(hop, |lane| change(&mut lane.model, hop, now));
        }
        drop(core);
        self.worker.wake();
        Ok(())
    }

    pub fn begin(&self, origin: Moment) -> Result<()> {
        self.overruns()?;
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
    pub fn counts(&self) -> Result<Vec<(Hop, (QueueStats, u64))>> {
        let mut core = self.lock()?;
        let now = core.present();
        Ok(core.lanes.iter_mut().map(|lane| (lane.port.hop(), lane.model.counts(now))).collect())
    }

    pub fn unaccounted(&self) -> Result<Vec<(Hop, i64)>> {
        let count = |lane: &mut Lane| (lane.port.hop(), lane.model.unaccounted());
        Ok(self.lock()?.lanes.iter_mut().map(count).collect())
    }

    pub fn health(&self) -> Result<Health> {
        let overruns = self.overruns()?;
        let core = &mut *self.lock()?;
        core.tally.lost(overruns + core.ring.take_unreadable());
        let overdue = clock::now().saturating_since(core.present());
        let allowed = MAX_DEFERRAL + core.tick.unwrap_or(Span::ZERO);
        let mut health = core.tally.health(overdue.saturating_sub(allowed));
        health.stray_drops += core.lanes.iter_mut().map(|lane| lane.model.overflows()).sum::<u64>();
        Ok(health)
    }

    pub fn stop(&mut self) -> Result<()> {
        self.worker.stop()
    }
}
