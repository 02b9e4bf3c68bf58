//! Keeping time for a run: starting the flows, sampling, changing links and watching for stalls.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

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
use crate::units::{Nanos, nanos};

const MS: Nanos = 1_000_000;
/// The tick of a kernel at 250 Hz.
const TICK: Nanos = 4 * MS;
/// How often to check whether the flows have finished. It is not the sample interval, which must
/// not decide for how long background flows go on.
const END_CHECK: Nanos = 5 * MS;

pub struct Timeline<'a> {
    pub job: &'a Job,
    pub lab: &'a Lab,
    pub flows: &'a [Box<dyn Traffic + 'a>],
    pub limits: &'a Limits,
    pub halt: &'a Halt,
}

/// How the run went.
pub struct Outcome {
    pub origin: Nanos,
    pub ended: Nanos,
    pub readings: Readings,
}

/// The work of one end of a flow: sending or receiving.
type RunEnd = fn(&dyn Traffic, &Schedule<'_>) -> Result<()>;

impl Timeline<'_> {
    pub fn run(&self, queues: &mut Queues<'_>) -> Result<Outcome> {
        const ENDS: [RunEnd; 2] =
            [|flow, schedule| flow.send(schedule), |flow, schedule| flow.receive(schedule)];
        let planned = &self.job.run.flows;
        start_afresh();
        let (origin, schedules) = self.schedules();
        // A run of background flows alone lasts for its duration.
        let awaited = |flow: &Flow| !flow.background || planned.iter().all(|it| it.background);
        let unfinished =
            AtomicUsize::new(ENDS.len() * planned.iter().filter(|flow| awaited(flow)).count());
        self.lab.fabric.begin(origin)?;
        let cpu_before = counters::process_cpu_time();

        thread::scope(|scope| {
            let ends = planned
                .iter()
                .zip(self.flows)
                .zip(&schedules)
                .flat_map(|flow| ENDS.map(|end| (flow, end)));
            let threads: std::io::Result<Vec<_>> = ends
                .map(|(((plan, flow), schedule), end)| {
                    let unfinished = &unfinished;
                    let is_awaited = awaited(plan);
                    thread::Builder::new().spawn_scoped(scope, move || {
                        let result = run_end(flow.as_ref(), end, schedule);
                        if is_awaited {
                            unfinished.fetch_sub(1, Ordering::AcqRel);
                        }
                        result.map_err(|error| error.during(format_args!("flow `{}`", plan.name)))
                    })
                })
                .collect();
            let finished = |at| {
                if unfinished.load(Ordering::Acquire) > 0 {
                    return Ok(false);
                }
                for ((plan, flow), schedule) in planned.iter().zip(self.flows).zip(&schedules) {
                    if awaited(plan) && !flow.has_drained(schedule, at)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            };
            let kept = match &threads {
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
            let cpu_share = cpu as f64 / ended.saturating_sub(origin).max(MS) as f64;
            // The ideal clock charges a thread a whole tick for being there when one strikes.
            if self.job.target.is_ideal() {
                return Ok(Outcome { origin, ended, readings: kept? });
            }
            Ok(Outcome { origin, ended, readings: Readings { busiest_thread, cpu_share, ..kept? } })
        })
    }

    /// Linux rounds a timer of up to 2 s to 8 ticks, and one of up to 16 s to 64. A boot on the
    /// ideal clock always takes the same time, so there the seed must choose among those ticks.
    fn first_tick(&self, ready: Nanos) -> Nanos {
        const TICKS: u64 = 64;
        if !self.job.target.is_ideal() {
            return ready.next_multiple_of(TICK);
        }
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(!self.job.run.seed);
        ready.next_multiple_of(TICKS * TICK) + random.random_range(0..TICKS) * TICK
    }

    /// The seed shifts the run against the kernel's tick, and each flow a little against the
    /// others, so that repetitions do not all meet one accident of timing.
    fn schedules(&self) -> (Nanos, Vec<Schedule<'_>>) {
        const PER_FLOW: Nanos = MS / 2;
        let run = &self.job.run;
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(run.seed);
        let ready = clock::now() + 5 * MS + PER_FLOW * run.flows.len() as Nanos;
        let origin = self.first_tick(ready) + random.random_range(0..TICK);
        let schedule = |flow: &Flow| {
            let offset = random.random::<f64>() * (nanos(flow.path.rtt) / 20).min(MS) as f64;
            let end = origin + nanos(flow.stop.map_or(run.duration, |stop| stop.min(run.duration)));
            Schedule {
                origin,
                start: origin + nanos(flow.start) + offset as Nanos,
                end,
                halt: self.halt,
            }
        };
        (origin, run.flows.iter().map(schedule).collect())
    }

    fn keep_time(
        &self,
        origin: Nanos,
        schedules: &[Schedule<'_>],
        queues: &mut Queues<'_>,
        finished: impl Fn(Nanos) -> Result<bool>,
    ) -> Result<Readings> {
        if self.job.target.is_ideal() {
            // This keeps it out of the queue in which the run's own threads take their turns.
            priority::preempt_others();
        }
        let interval = nanos(self.job.run.sample_interval);
        let mut events = self.job.run.events.iter().peekable();
        let mut watch = Watch::new(self, origin);
        let mut next_sample = origin;
        let mut next_check = origin;
        loop {
            let next_event = events.peek().map(|event| origin + nanos(event.at));
            let due = next_sample.min(next_check).min(next_event.unwrap_or(Nanos::MAX));
            watch.sleep_until(due);
            if let Some(event) = events.next_if(|_| next_event == Some(due)) {
                let changed = self.lab.fabric.reshape(event.link, &event.shapes)?;
                watch.readings.late_event = watch.readings.late_event.max(changed - due);
                continue;
            }
            let is_sample_due = due == next_sample;
            if is_sample_due {
                self.sample(origin, schedules, queues)?;
                let missed = clock::now().saturating_sub(next_sample) / interval;
                watch.readings.samples += 1;
                watch.readings.missed_samples += missed;
                watch.readings.sampling_gap = watch.readings.sampling_gap.max(missed * interval);
                next_sample += (missed + 1) * interval;
            }
            let mut last = self.halt.is_raised();
            if due == next_check {
                last = last || finished(due)?;
                next_check = origin + (clock::now() - origin + 1).next_multiple_of(END_CHECK);
            }
            if last && !is_sample_due {
                self.sample(origin, schedules, queues)?;
            }
            let disturbed = watch.examine(last)?;
            watch.readings.abandoned = !last && disturbed && self.job.repeatable;
            if last || watch.readings.abandoned {
                return Ok(watch.readings);
            }
        }
    }

    fn sample(
        &self,
        origin: Nanos,
        schedules: &[Schedule<'_>],
        queues: &mut Queues<'_>,
    ) -> Result<()> {
        for (flow, schedule) in self.flows.iter().zip(schedules) {
            flow.sample(schedule)?;
        }
        queues.sample(clock::now() - origin)
    }
}

/// On the ideal clock, makes what follows independent of how long the lab took to set up.
fn start_afresh() {
    /// Linux rounds the longest of TCP's timers to this.
    const COARSEST_TIMER: Nanos = 512 * TICK;
    if let Some(clock) = ideal_clock() {
        clock.watch_until(clock.now().next_multiple_of(COARSEST_TIMER));
        clock.begin_run();
    }
}

/// Runs one end of a flow, and returns the share of a processor that it took.
fn run_end(flow: &dyn Traffic, end: RunEnd, schedule: &Schedule<'_>) -> Result<f64> {
    /// Over less time than this, a share says nothing.
    const SHORTEST: Nanos = 50 * MS;
    /// Ends the run if the end fails, or even panics.
    struct HaltOnDrop<'a>(Option<&'a Halt>);
    impl Drop for HaltOnDrop<'_> {
        fn drop(&mut self) {
            if let Some(halt) = self.0 {
                halt.raise();
            }
        }
    }

    let mut alarm = HaltOnDrop(Some(schedule.halt));
    end(flow, schedule)?;
    alarm.0 = None;
    Ok(counters::thread_cpu_time() as f64
        / clock::now().saturating_sub(schedule.start).max(SHORTEST) as f64)
}

/// Takes the self-check's readings while the run goes on.
struct Watch<'a> {
    timeline: &'a Timeline<'a>,
    origin: Nanos,
    readings: Readings,
    examined: Nanos,
    /// When the guest's idle time was last read, what it was, and the links' packets by then.
    idle: Option<(Nanos, Nanos, u64)>,
}

impl<'a> Watch<'a> {
    fn new(timeline: &'a Timeline<'a>, origin: Nanos) -> Self {
        // On the virtual clock the run has the guest's one processor to itself.
        let idle = match counters::machine_idle_time() {
            Some(idle) if timeline.job.target.counts_instructions() => {
                Some((clock::now(), idle, 0))
            }
            _ => None,
        };
        Self { timeline, origin, readings: Readings::default(), examined: origin, idle }
    }

    fn next_examination(&self) -> Nanos {
        // Nothing disturbs a run on the ideal clock, so there is no reason to end one early.
        let interval = if self.timeline.job.target.is_ideal() { 1000 * MS } else { 50 * MS };
        self.origin + (self.examined - self.origin + 1).next_multiple_of(interval)
    }

    fn sleep_until(&mut self, due: Nanos) {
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
    fn examine(&mut self, last: bool) -> Result<bool> {
        /// A guest that rests for under 5% of such a stretch is saturated; a shorter one is a burst.
        /// Examinations are further apart than this, so it excludes only a short last one.
        const IDLE_WINDOW: Nanos = 20 * MS;
        let now = clock::now();
        let limits = self.timeline.limits;
        if !last && now < self.next_examination() {
            return Ok(false);
        }
        let links = self.timeline.lab.fabric.health()?;
        if limits.overlaps_startup(self.examined - self.origin..now - self.origin) {
            self.readings.late_in_startup += links.late_packets - self.readings.links.late_packets;
        }
        self.readings.links = links;
        self.examined = now;
        if let Some((then, before, packets)) = self.idle
            && now >= then + IDLE_WINDOW
        {
            let idle = counters::machine_idle_time().unwrap_or(Nanos::MAX);
            // A program that starts up while the links are empty delays no packet.
            if idle.saturating_sub(before) <= (now - then) / 20 && links.packets > packets {
                self.readings.saturated += now - then;
            }
            self.idle = Some((now, idle, links.packets));
        }
        Ok(!limits.disturbances(&self.readings).is_empty())
    }
}
