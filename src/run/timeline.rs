//! Keeping time for a run: starting the flows, sampling, changing links and watching for stalls.
//!
//! Each end of each flow gets a thread. The calling thread is the *sampler*: it sleeps until the
//! next sample, event or check is due, and notes for the self-check how late it woke. The *origin*
//! is the moment at which the run begins, from which all of its times count.
//!
//! The *ideal clock* is the simulated time of a User-Mode Linux guest, in which computing takes no
//! time. A run on it must depend only on its seed.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, Scope, ScopedJoinHandle};

use rand::{RngExt, SeedableRng};

use super::Job;
use super::queues::Queues;
use super::self_check::{Limits, Readings};
use crate::error::{Context, Error, Result};
use crate::lab::Lab;
use crate::plan::Flow;
use crate::sys::guest::ideal_clock;
use crate::sys::{clock, counters, priority};
use crate::traffic::{Halt, Schedule, Traffic};
use crate::units::{MILLISECOND, Moment, SECOND, Span};

/// The tick of a kernel at 250 Hz.
const TICK: Span = Span::from_millis(4);
/// How often to check whether the flows have finished. It is not the sample interval, which must
/// not decide for how long background flows go on.
const END_CHECK: Span = Span::from_millis(5);

pub struct Timeline<'a> {
    pub job: &'a Job,
    pub lab: &'a Lab,
    pub flows: &'a [Box<dyn Traffic + 'a>],
    pub limits: &'a Limits,
    pub halt: &'a Halt,
}

/// How the run went.
pub struct RunOutcome {
    pub origin: Moment,
    pub ended: Moment,
    pub readings: Readings,
}

/// The work of one end of a flow: sending or receiving.
type RunEnd = fn(&dyn Traffic, &Schedule<'_>) -> Result<()>;

const ENDS: [RunEnd; 2] =
    [|flow, schedule| flow.send(schedule), |flow, schedule| flow.receive(schedule)];

impl Timeline<'_> {
    /// Runs all flows, until those that are not in the background have finished.
    pub fn run(&self, queues: &mut Queues<'_>) -> Result<RunOutcome> {
        let planned = &self.job.run.flows;
        start_afresh();
        let (origin, schedules) = self.schedules();
        let awaited_flows = planned.iter().filter(|flow| self.is_awaited(flow)).count();
        let unfinished = AtomicUsize::new(ENDS.len() * awaited_flows);
        self.lab.fabric.begin(origin)?;
        let cpu_before = counters::process_cpu_time();

        thread::scope(|scope| {
            let threads = self.start_threads(scope, &schedules, &unfinished);
            let finished = |at| {
                if unfinished.load(Ordering::Acquire) > 0 {
                    return Ok(false);
                }
                for ((plan, flow), schedule) in planned.iter().zip(self.flows).zip(&schedules) {
                    if self.is_awaited(plan) && !flow.has_drained(schedule, at)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            };
            // Errors are returned only after the halt, without which the threads would run on.
            let readings = match &threads {
                Ok(_) => self.keep_time(origin, &schedules, queues, finished),
                Err(_) => Ok(Readings::default()),
            };
            let ended = clock::now();
            self.halt.raise();

            let mut busiest_thread: f64 = 0.0;
            for thread in threads.or_machine("cannot start a thread for each flow")? {
                let share =
                    thread.join().map_err(|_| Error::failed("a flow's thread crashed"))??;
                busiest_thread = busiest_thread.max(share);
            }
            let cpu = counters::process_cpu_time() - cpu_before;
            let cpu_share = cpu.ratio_to(ended.saturating_since(origin).max(MILLISECOND));
            let mut readings = readings?;
            // Shares of the processor mean nothing on the ideal clock, where a thread is charged a
            // whole tick if it happens to be running when one strikes.
            if !self.job.target.is_ideal() {
                readings.busiest_thread = busiest_thread;
                readings.cpu_share = cpu_share;
            }
            Ok(RunOutcome { origin, ended, readings })
        })
    }

    /// Whether the run waits for this flow to finish. A run of background flows alone waits for
    /// them all, and so lasts for its duration.
    fn is_awaited(&self, flow: &Flow) -> bool {
        !flow.background || self.job.run.flows.iter().all(|it| it.background)
    }

    /// Starts a thread for each end of each flow, which returns the share of a processor that it
    /// took. Each end of an awaited flow takes one from `unfinished` when it returns.
    fn start_threads<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        schedules: &'scope [Schedule<'_>],
        unfinished: &'scope AtomicUsize,
    ) -> io::Result<Vec<ScopedJoinHandle<'scope, Result<f64>>>> {
        let mut threads = Vec::new();
        for ((plan, flow), schedule) in self.job.run.flows.iter().zip(self.flows).zip(schedules) {
            for end in ENDS {
                let is_awaited = self.is_awaited(plan);
                let work = move || {
                    let result = run_end(flow.as_ref(), end, schedule);
                    if is_awaited {
                        unfinished.fetch_sub(1, Ordering::AcqRel);
                    }
                    result.map_err(|error| error.during(format_args!("flow `{}`", plan.name)))
                };
                threads.push(thread::Builder::new().spawn_scoped(scope, work)?);
            }
        }
        Ok(threads)
    }

    /// The kernel tick in which the run begins, at or after `ready`.
    ///
    /// Linux rounds a timer of up to 2 s to 8 ticks, and one of up to 16 s to 64, so it matters in
    /// which of 64 ticks a run begins. A boot on the ideal clock always takes the same time, so
    /// there the seed must choose the tick.
    fn first_tick(&self, ready: Moment) -> Moment {
        const TICKS: u64 = 64;
        if !self.job.target.is_ideal() {
            return ready.round_up(TICK);
        }
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(!self.job.run.seed);
        ready.round_up(TICKS * TICK) + random.random_range(0..TICKS) * TICK
    }

    /// Returns the run's origin and each flow's schedule.
    ///
    /// The seed shifts the run against the kernel's tick, and each flow a little against the
    /// others, so that repetitions do not all meet one accident of timing.
    fn schedules(&self) -> (Moment, Vec<Schedule<'_>>) {
        /// The time allowed for starting one flow's threads before the origin.
        const PER_FLOW: Span = Span::from_micros(500);
        let run = &self.job.run;
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(run.seed);
        let ready = clock::now() + 5 * MILLISECOND + PER_FLOW * run.flows.len() as u64;
        let shift = Span::from_nanos(random.random_range(0..TICK.as_nanos()));
        let origin = self.first_tick(ready) + shift;
        let schedule = |flow: &Flow| {
            let offset = (Span::from(flow.path.rtt) / 20).min(MILLISECOND).mul_f64(random.random());
            let end =
                origin + Span::from(flow.stop.map_or(run.duration, |stop| stop.min(run.duration)));
            Schedule {
                origin,
                start: origin + Span::from(flow.start) + offset,
                end,
                halt: self.halt,
            }
        };
        (origin, run.flows.iter().map(schedule).collect())
    }

    /// The sampler's loop. It applies events and takes samples until the flows have `finished`, the
    /// run is halted, or a disturbed run is abandoned.
    fn keep_time(
        &self,
        origin: Moment,
        schedules: &[Schedule<'_>],
        queues: &mut Queues<'_>,
        finished: impl Fn(Moment) -> Result<bool>,
    ) -> Result<Readings> {
        if self.job.target.is_ideal() {
            // A higher priority keeps the sampler out of the queue in which the flows' threads take
            // their turns.
            priority::preempt_others();
        }
        let interval = Span::from(self.job.run.sample_interval);
        let mut events = self.job.run.events.iter().peekable();
        let mut watch = Watch::new(self, origin);
        let mut next_sample = origin;
        let mut next_check = origin;
        loop {
            let next_event = events.peek().map(|event| origin + Span::from(event.at));
            let due = next_sample.min(next_check).min(next_event.unwrap_or(Moment::NEVER));
            watch.sleep_until(due);
            if let Some(event) = events.next_if(|_| next_event == Some(due)) {
                let changed = self.lab.fabric.reshape(event.link, &event.shapes)?;
                watch.readings.late_event = watch.readings.late_event.max(changed - due);
                continue;
            }
            let is_sample_due = due == next_sample;
            if is_sample_due {
                self.sample(origin, schedules, queues)?;
                let missed = clock::now().saturating_since(next_sample) / interval;
                watch.readings.samples += 1;
                watch.readings.missed_samples += missed;
                watch.readings.sampling_gap = watch.readings.sampling_gap.max(missed * interval);
                next_sample += (missed + 1) * interval;
            }
            let mut is_last = self.halt.is_raised();
            if due == next_check {
                is_last = is_last || finished(due)?;
                next_check = next_step(origin, END_CHECK, clock::now());
            }
            if is_last && !is_sample_due {
                self.sample(origin, schedules, queues)?;
            }
            let disturbed = watch.examine(is_last)?;
            watch.readings.abandoned = !is_last && disturbed && self.job.repeatable;
            if is_last || watch.readings.abandoned {
                return Ok(watch.readings);
            }
        }
    }

    fn sample(
        &self,
        origin: Moment,
        schedules: &[Schedule<'_>],
        queues: &mut Queues<'_>,
    ) -> Result<()> {
        for (flow, schedule) in self.flows.iter().zip(schedules) {
            flow.sample(schedule)?;
        }
        queues.sample(clock::now() - origin)
    }
}

/// The first moment later than `after` that is a whole number of `step`s from `origin`.
fn next_step(origin: Moment, step: Span, after: Moment) -> Moment {
    origin + ((after - origin) / step + 1) * step
}

/// On the ideal clock, makes what follows independent of how long the lab took to set up.
fn start_afresh() {
    /// Linux rounds the longest of TCP's timers to this.
    const COARSEST_TIMER: Span = TICK.saturating_mul(512);
    if let Some(clock) = ideal_clock() {
        clock.watch_until(clock.now().round_up(COARSEST_TIMER));
        clock.begin_run();
    }
}

/// Runs one end of a flow, and returns the share of a processor that it took.
fn run_end(flow: &dyn Traffic, end: RunEnd, schedule: &Schedule<'_>) -> Result<f64> {
    /// The share is taken over at least this long, since over less time it says nothing.
    const SHORTEST: Span = Span::from_millis(50);
    /// Halts the whole run if this end of the flow fails, or even panics.
    struct HaltOnDrop<'a>(Option<&'a Halt>);
    impl Drop for HaltOnDrop<'_> {
        fn drop(&mut self) {
            if let Some(halt) = self.0 {
                halt.raise();
            }
        }
    }

    let mut halt_on_failure = HaltOnDrop(Some(schedule.halt));
    end(flow, schedule)?;
    halt_on_failure.0 = None;
    let cpu = counters::thread_cpu_time();
    Ok(cpu.ratio_to(clock::now().saturating_since(schedule.start).max(SHORTEST)))
}

/// Takes the self-check's readings while the run goes on.
struct Watch<'a> {
    timeline: &'a Timeline<'a>,
    origin: Moment,
    readings: Readings,
    /// When [`Self::examine`] last updated the readings.
    examined: Moment,
    /// The latest reading of the guest's idle time. Only the virtual clock has one.
    idle: Option<IdleReading>,
}

#[derive(Clone, Copy)]
struct IdleReading {
    at: Moment,
    /// The time for which the guest had been idle by then.
    idle_time: Span,
    /// The packets that had crossed links by then.
    packets: u64,
}

impl<'a> Watch<'a> {
    fn new(timeline: &'a Timeline<'a>, origin: Moment) -> Self {
        // On the virtual clock the run has the guest's one processor to itself.
        let idle = match counters::machine_idle_time() {
            Some(idle) if timeline.job.target.counts_instructions() => {
                Some(IdleReading { at: clock::now(), idle_time: idle, packets: 0 })
            }
            _ => None,
        };
        Self { timeline, origin, readings: Readings::default(), examined: origin, idle }
    }

    fn next_examination(&self) -> Moment {
        // Nothing disturbs a run on the ideal clock, so there is no reason to end one early.
        let interval = if self.timeline.job.target.is_ideal() { SECOND } else { 50 * MILLISECOND };
        next_step(self.origin, interval, self.examined)
    }

    /// Sleeps until `due`, and records any lateness in waking as a stall.
    fn sleep_until(&mut self, due: Moment) {
        // Time that the sampler itself spent, on a slow disk say, is no stall of the network.
        let asleep = clock::now().max(due);
        clock::watch_until(due);
        let now = clock::now();
        let readings = &mut self.readings;
        readings.stall = readings.stall.max(now - asleep);
        if self.timeline.limits.overlaps_startup(asleep - self.origin..now - self.origin) {
            readings.stall_in_startup = readings.stall_in_startup.max(now - asleep);
        }
    }

    /// Updates the readings now and then, and says whether the run has been disturbed.
    fn examine(&mut self, is_last: bool) -> Result<bool> {
        /// The shortest stretch in which a guest that rests for under 5% counts as saturated. A
        /// shorter one is only a burst. Examinations are further apart than this, so only the run's
        /// last stretch can be too short.
        const IDLE_WINDOW: Span = Span::from_millis(20);
        let now = clock::now();
        let limits = self.timeline.limits;
        if !is_last && now < self.next_examination() {
            return Ok(false);
        }
        let links = self.timeline.lab.fabric.health()?;
        if limits.overlaps_startup(self.examined - self.origin..now - self.origin) {
            self.readings.late_in_startup += links.late_packets - self.readings.links.late_packets;
        }
        self.readings.links = links;
        self.examined = now;
        if let Some(before) = self.idle
            && now >= before.at + IDLE_WINDOW
        {
            let idle_time = counters::machine_idle_time().unwrap_or(Span::MAX);
            let elapsed = now - before.at;
            let was_busy = idle_time.saturating_sub(before.idle_time) <= elapsed / 20;
            // A program that starts up while the links are empty delays no packet.
            if was_busy && links.packets > before.packets {
                self.readings.saturated += elapsed;
            }
            self.idle = Some(IdleReading { at: now, idle_time, packets: links.packets });
        }
        Ok(!limits.disturbances(&self.readings).is_empty())
    }
}
