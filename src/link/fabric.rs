//! All the links of a lab, on either engine.
//!
//! [`Fabric::connect`] makes the veths, and gives each link to the kernel's qdiscs or to the
//! forwarder, which is the userspace engine. After that the fabric passes each change to the link's
//! engine, and adds up the counters of both engines. Under `--engine auto`, a link moves to
//! userspace if the kernel cannot make a change exactly. It never moves back.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};

use sha2::{Digest, Sha256};

use super::choice::engine_for;
use super::forwarder::Forwarder;
use super::kernel::{Kernel, KernelTotals, Probe, support};
use super::model::{Dice, Model, QueueStats, Remainder};
use super::ports::{Wire, WirePort, interface_name};
use super::worker::Worker;
use super::{Engine, EngineChoice, Health, LinkCounters, capture};
use crate::error::{Context, Error, Result};
use crate::plan::{Hop, Link, Network, Node, NodeKind, Shape};
use crate::sys::clock;
use crate::sys::interface::{self, Interfaces, Offloads};
use crate::sys::lock::lock;
use crate::sys::namespace::Namespace;
use crate::target::Target;
use crate::units::{Moment, Span};

const CANNOT_READ_COUNTERS: &str = "cannot read the counters of the links";

#[derive(Clone, Debug)]
pub struct FabricOptions {
    /// The engine of each link, from [`super::choose_engines`].
    pub engines: Vec<Engine>,
    pub choice: EngineChoice,
    pub seed: u64,
    /// The folder for a capture of each link.
    pub pcap: Option<PathBuf>,
}

/// What the fabric keeps about one link.
#[derive(Debug)]
struct Cable {
    name: String,
    engine: Engine,
    /// The port at the link's first end.
    port: WirePort,
    mtu: u32,
    seeds: [u64; 2],
    /// The node at each end, if it is a router or a switch.
    relays: [Option<usize>; 2],
    /// What the kernel had counted in each direction when the link moved to userspace.
    counted_by_kernel: [LinkCounters; 2],
    is_unplugged: bool,
}

impl Cable {
    fn ports(&self) -> [WirePort; 2] {
        [self.port, self.port.opposite()]
    }

    /// Makes the link's two veths, and its qdiscs if the kernel serves it.
    fn build(
        &self,
        link: &Link,
        network: &Network,
        nodes: &[Namespace],
        wire: &Wire,
        kernel: &mut Kernel,
    ) -> io::Result<()> {
        for (port, end) in self.ports().into_iter().zip(link.ends) {
            let mac = network.nodes[end.node].interfaces[end.interface].mac;
            port.join(wire, &nodes[end.node], (end.interface, mac), link.mtu)?;
        }
        if self.engine == Engine::Kernel {
            kernel.add(wire, self.port, link, self.seeds)?;
        }
        for port in self.ports() {
            wire.interfaces.set_up(&port.name())?;
        }
        Ok(())
    }

    /// Lets the forwarder serve both directions. `earlier` is the work that the kernel has left in
    /// each.
    fn hand_to(
        &self,
        forwarder: &mut Forwarder,
        shapes: &[Shape; 2],
        earlier: [Remainder; 2],
    ) -> Result<()> {
        for (from, port) in self.ports().into_iter().enumerate() {
            let mut model =
                Model::new(shapes[from].clone(), self.mtu, self.seeds[from], clock::now());
            model.follow(earlier[from]);
            forwarder.add(port, model, [self.relays[from], self.relays[1 - from]])?;
        }
        Ok(())
    }
}

#[derive(Debug)]
struct FabricState {
    cables: Vec<Cable>,
    wire: Wire,
    kernel: Kernel,
    /// The kernel's counts when the run began.
    baseline: KernelTotals,
    /// The userspace engine, which is started when a link first needs it.
    forwarder: Option<Forwarder>,
    capture: Option<Worker>,
    /// How many clients are capturing packets on a link.
    taps: usize,
}

/// The running links of a lab. Dropping it stops its threads. The interfaces go with their
/// namespaces.
#[derive(Debug)]
pub struct Fabric {
    choice: EngineChoice,
    largest_mtu: u32,
    state: Mutex<FabricState>,
}

impl Fabric {
    /// Gives each node its interfaces, which can carry a packet at once. The calling thread must
    /// be in a namespace of the lab's own.
    pub fn connect(network: &Network, nodes: &[Namespace], options: FabricOptions) -> Result<Self> {
        let cables = plan_cables(network, &options);
        let largest_mtu = cables.iter().map(|cable| cable.mtu).max().unwrap_or(0);
        let wire = Wire::open().or_machine("cannot open netlink")?;
        let mut kernel = Kernel::open().or_machine("cannot open netlink")?;
        let needs_forwarder = options.engines.contains(&Engine::Userspace);
        let captured = options.pcap.is_some();
        // The forwarder mostly waits while its ring is mapped, so it starts while the veths are
        // made.
        let mut forwarder = std::thread::scope(|scope| {
            let mut starting = None;
            if needs_forwarder {
                starting = Some(scope.spawn(|| start_forwarder(largest_mtu)));
            }
            for (cable, link) in cables.iter().zip(&network.links) {
                cable
                    .build(link, network, nodes, &wire, &mut kernel)
                    .or_machine(format_args!("cannot make link `{}`", link.name))?;
            }
            let Some(thread) = starting else { return Ok(None) };
            match thread.join() {
                Ok(started) => started.map(Some),
                Err(_) => Err(Error::failed("the forwarder panicked while starting")),
            }
        })?;
        let mut offloads = Offloads::None;
        if let Some(forwarder) = &mut forwarder {
            for (cable, link) in cables.iter().zip(&network.links) {
                if cable.engine == Engine::Userspace {
                    cable.hand_to(forwarder, &link.shapes, Default::default())?;
                }
            }
            // A capture must see each frame at its time, and in both directions.
            forwarder.serve_relays_on_time(captured)?;
            if !captured {
                forwarder.socket().bypass_qdiscs().or_machine("cannot start the forwarder")?;
            }
            // On the ideal clock a capture can keep up with batches, and must change nothing.
            let allows_batches = !captured || Target::here().is_ideal();
            if allows_batches && forwarder.socket().holds_batches() {
                offloads = Offloads::TcpBatches;
            }
        }
        for (node, namespace) in network.nodes.iter().zip(nodes) {
            prepare_interfaces(node, namespace, &options.engines, offloads)
                .or_machine(format_args!("cannot prepare the interfaces of `{}`", node.name))?;
        }
        let mut capture = None;
        if let Some(folder) = options.pcap {
            let what = format!("cannot capture packets to {}", folder.display());
            capture = Some(capture::start(network, &folder, largest_mtu).or_failed(what)?);
        }
        let baseline = KernelTotals::default();
        let state =
            Mutex::new(FabricState { cables, wire, kernel, baseline, forwarder, capture, taps: 0 });
        Ok(Self { choice: options.choice, largest_mtu, state })
    }

    fn state(&self) -> MutexGuard<'_, FabricState> {
        lock(&self.state)
    }

    pub fn engines(&self) -> Vec<Engine> {
        self.state().cables.iter().map(|cable| cable.engine).collect()
    }

    /// Starts a run: resets scripted drops, counters and health. Traces start again at `origin`.
    pub fn begin(&self, origin: Moment) -> Result<()> {
        let state = &mut *self.state();
        state.kernel.clear_queue_stats().or_failed(CANNOT_READ_COUNTERS)?;
        state.baseline = state.kernel.totals().or_failed(CANNOT_READ_COUNTERS)?;
        if let Some(forwarder) = &state.forwarder {
            forwarder.begin(origin)?;
        }
        Ok(())
    }

    /// Trades exactness for CPU, so that more labs run side by side: under heavy traffic, the
    /// forwarder may then deliver to a host up to `tolerance` late, and 250 us at most. The health
    /// shows it. Queues, rates and sparse traffic stay exact.
    pub fn tolerate(&self, tolerance: Span) -> Result<()> {
        if let Some(forwarder) = &self.state().forwarder {
            forwarder.tolerate(tolerance)?;
        }
        Ok(())
    }

    /// Changes a live link, and returns the time from which the change has applied to its packets.
    pub fn reshape(&self, link: usize, shapes: &[Shape; 2]) -> Result<Moment> {
        if !shapes[0].unplugged {
            self.set_carrier(link, &shapes[0])?;
        }
        self.apply(link, shapes)?;
        // The time is read before unplugging. That takes some milliseconds, during which the new
        // shape already drops every packet.
        let changed = clock::now();
        self.set_carrier(link, &shapes[0])?;
        Ok(changed)
    }

    /// Plugs a link in or out, as its `shape` says. A veth has a carrier while its peer is up.
    pub fn set_carrier(&self, link: usize, shape: &Shape) -> Result<()> {
        let FabricState { cables, wire, .. } = &mut *self.state();
        let cable = &mut cables[link];
        if cable.is_unplugged == shape.unplugged {
            return Ok(());
        }
        let change = if shape.unplugged { Interfaces::set_down } else { Interfaces::set_up };
        for port in cable.ports() {
            change(&wire.interfaces, &port.name())
                .or_failed(format_args!("cannot change the carrier of link `{}`", cable.name))?;
        }
        cable.is_unplugged = shape.unplugged;
        Ok(())
    }

    /// Gives the link's engine the new shapes. Under `auto` the link moves to userspace if the
    /// kernel cannot follow.
    fn apply(&self, link: usize, shapes: &[Shape; 2]) -> Result<()> {
        let FabricState { cables, wire, kernel, forwarder, capture, taps, .. } = &mut *self.state();
        let cable = &mut cables[link];
        if let (Engine::Userspace, Some(forwarder)) = (cable.engine, &forwarder) {
            return forwarder.reshape(link, shapes);
        }
        let what = format!("cannot change link `{}`", cable.name);
        let engine =
            engine_for(&cable.name, cable.mtu, shapes.iter(), self.choice, &mut Probe::default())?;
        let forced = self.choice == EngineChoice::Kernel;
        let exact = kernel.change_passes(link, shapes, support::changes_exactly);
        if forced || (engine == Engine::Kernel && exact) {
            return kernel.reshape(wire, link, shapes).or_failed(what);
        }
        if capture.is_some() {
            return Err(Error::failed("it cannot change its engine during a capture").during(what));
        }
        let forwarder = match forwarder {
            Some(forwarder) => forwarder,
            none => none.insert(start_forwarder(self.largest_mtu)?),
        };
        forwarder.serve_relays_on_time(*taps > 0)?;
        // The old qdiscs stay to deliver what they hold, and new packets go past them.
        forwarder.socket().bypass_qdiscs().or_failed(&what)?;
        cable.hand_to(forwarder, shapes, kernel.remainders(link).or_failed(&what)?)?;
        cable.engine = Engine::Userspace;
        for (hop, counts) in kernel.counts().or_failed(&what)? {
            if hop.link == link {
                cable.counted_by_kernel[hop.from].add(counts);
            }
        }
        kernel.release(wire, link).or_failed(what)
    }

    /// The queue of each direction that has a capacity, in the order of the links.
    pub fn queues(&self) -> Result<Vec<(Hop, QueueStats)>> {
        self.queues_with(|_| true)
    }

    /// Like [`Self::queues`], but it may leave out the queues of a link that is not wanted.
    pub fn queues_with(&self, is_wanted: impl Fn(usize) -> bool) -> Result<Vec<(Hop, QueueStats)>> {
        let state = &mut *self.state();
        let mut queues = state.kernel.queues_of(is_wanted).or_failed(CANNOT_READ_COUNTERS)?;
        if let Some(forwarder) = &state.forwarder {
            queues.extend(forwarder.queues()?);
            queues.sort_by_key(|(hop, _)| *hop);
        }
        Ok(queues)
    }

    /// The counters of each link's two directions.
    pub fn counters(&self) -> Result<Vec<[LinkCounters; 2]>> {
        let state = &mut *self.state();
        let mut all: Vec<_> = state.cables.iter().map(|cable| cable.counted_by_kernel).collect();
        let forwarded = match &state.forwarder {
            Some(forwarder) => forwarder.counts()?,
            None => Vec::new(),
        };
        let in_kernel = state.kernel.counts().or_failed(CANNOT_READ_COUNTERS)?;
        for (hop, counts) in in_kernel.into_iter().chain(forwarded) {
            all[hop.link][hop.from].add(counts);
        }
        let ports = interface::counters().or_failed(CANNOT_READ_COUNTERS)?;
        let ports: HashMap<_, _> = ports.iter().map(|port| (&port.name, port)).collect();
        for (cable, directions) in state.cables.iter().zip(&mut all) {
            for (entry, counters) in cable.ports().into_iter().zip(directions) {
                if let Some(exit) = ports.get(&entry.opposite().name()) {
                    counters.packets = exit.sent;
                    counters.bytes = exit.sent_bytes;
                }
            }
        }
        Ok(all)
    }

    /// Runs `watch`, which captures packets. Meanwhile the forwarder holds back no frame from
    /// routers and switches, so that the capture shows true times.
    pub fn while_tapped<T>(&self, watch: impl FnOnce() -> T) -> T {
        let add_taps = |change: isize| {
            let state = &mut *self.state();
            state.taps = state.taps.saturating_add_signed(change);
            let punctual = state.taps > 0 || state.capture.is_some();
            // A forwarder that has stopped shows in the health.
            if let Some(forwarder) = &state.forwarder {
                let _ = forwarder.serve_relays_on_time(punctual);
            }
        };
        add_taps(1);
        let outcome = watch();
        add_taps(-1);
        outcome
    }

    /// How faithfully the links have run. It is an error if the forwarder or the capture has
    /// stopped.
    pub fn health(&self) -> Result<Health> {
        let state = &mut *self.state();
        if let Some(capture) = &state.capture {
            capture.check()?;
        }
        let mut health = match &state.forwarder {
            Some(forwarder) => forwarder.health()?,
            None => Health::default(),
        };
        let totals = state.kernel.totals().or_failed(CANNOT_READ_COUNTERS)?;
        health.packets += totals.packets.saturating_sub(state.baseline.packets);
        health.stray_drops += totals.stray_drops.saturating_sub(state.baseline.stray_drops);
        Ok(health)
    }

    /// The directions whose packets do not add up, each with the number that entered it and are not
    /// delivered, dropped or under way. The number is negative if more came out than went in.
    pub fn unaccounted(&self) -> Result<Vec<(Hop, i64)>> {
        let state = &mut *self.state();
        let mut all = state.kernel.unaccounted().or_failed(CANNOT_READ_COUNTERS)?;
        if let Some(forwarder) = &state.forwarder {
            all.extend(forwarder.unaccounted()?);
        }
        all.retain(|&(_, packets)| packets != 0);
        Ok(all)
    }

    /// Stops forwarding and completes the captures.
    pub fn finish(&self) -> Result<()> {
        let state = &mut *self.state();
        let forwarded = match &mut state.forwarder {
            Some(forwarder) => forwarder.stop(),
            None => Ok(()),
        };
        let captured = match &mut state.capture {
            Some(capture) => capture.stop(),
            None => Ok(()),
        };
        forwarded.and(captured)
    }
}

fn start_forwarder(mtu: u32) -> Result<Forwarder> {
    Forwarder::start(mtu).or_machine("cannot start the forwarder on a packet socket")
}

/// The seeds of a link's two directions. They depend on the link's name and not on its number, so
/// adding another link does not change them.
fn link_seeds(seed: u64, name: &str) -> [u64; 2] {
    let hash = Sha256::digest(format!("{seed} link {name}"));
    let mut dice = Dice::new(hash[..8].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)));
    [dice.draw(), dice.draw()]
}

fn plan_cables(network: &Network, options: &FabricOptions) -> Vec<Cable> {
    let links = network.links.iter().zip(&options.engines).enumerate();
    let relay =
        |node: usize| if network.nodes[node].kind == NodeKind::Host { None } else { Some(node) };
    links
        .map(|(n, (link, &engine))| Cable {
            name: link.name.clone(),
            engine,
            port: WirePort::new(engine, Hop { link: n, from: 0 }),
            mtu: link.mtu,
            seeds: link_seeds(options.seed, &link.name),
            relays: link.ends.map(|end| relay(end.node)),
            counted_by_kernel: Default::default(),
            is_unplugged: false,
        })
        .collect()
}

/// Limits the offloads of a node's interfaces, and waits until each is running.
fn prepare_interfaces(
    node: &Node,
    namespace: &Namespace,
    engines: &[Engine],
    forwarder_offloads: Offloads,
) -> io::Result<()> {
    let interfaces = namespace.inside(Interfaces::open)?;
    for (n, interface) in node.interfaces.iter().enumerate() {
        let offloads = match engines[interface.link] {
            Engine::Kernel => Offloads::None,
            Engine::Userspace => forwarder_offloads,
        };
        interfaces.limit_offloads(&interface_name(n), offloads)?;
        interfaces.await_running(&interface_name(n))?;
    }
    Ok(())
}
