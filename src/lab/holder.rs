//! The holder: the process that keeps a lab up after `testbed up` has returned.
//!
//! The starter, which is the process that spawned the holder, sends it the network to build. The
//! holder then listens on a socket in the state folder, and answers each client's [`Request`] on a
//! thread of its own.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, Once};
use std::thread;
use std::time::Duration;

use super::protocol::{
    ConnectionStatus, Detach, EnterReply, LinkStatus, NewLab, NodeStatus, Request, Status, TapPoint,
};
use super::{Lab, LabOptions, StateDir, connections, enter, isolate, verify};
use crate::error::{Context, Error, Result};
use crate::link::{Engine, EngineChoice, LinkCounters};
use crate::plan::{End, Network};
use crate::sys::channel::Channel;
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::packet::PacketSocket;
use crate::sys::process::{self, Parent};
use crate::units::Moment;

/// The hidden subcommand that runs [`hold`].
pub const HOLD: &str = "hold-lab";

/// How long a lab's processes get to end by themselves.
const GRACE: Duration = Duration::from_millis(300);

struct Holder {
    claim: Arc<Claim>,
    lab: Lab,
    /// The network, with the changes made since it was built.
    network: Mutex<Network>,
    started: Moment,
    /// The nodes in which a program has been run.
    entered: Mutex<BTreeSet<usize>>,
}

/// The lab's name in the state folder.
struct Claim {
    state: StateDir,
    name: String,
    released: Once,
}

impl Claim {
    /// Gives up the name, only once. A second release could take the name from a new lab that has
    /// claimed it since.
    fn release(&self) {
        self.released.call_once(|| self.state.release(&self.name));
    }

    /// Ends the lab: its name, its programs and this process.
    fn end(&self) -> ! {
        self.release();
        process::dismiss_others(GRACE);
        std::process::exit(0)
    }
}

/// Builds the lab that standard input describes, and serves it until it is taken down.
pub fn hold() -> Result<()> {
    // A failure to isolate is reported further down, once there is a channel to the starter.
    let isolated = isolate(Parent::Leaves);
    let starter = Arc::new(Channel::from_stdin().or_failed("no channel")?);
    let new_lab: NewLab = starter.receive().or_failed("no lab to build")?;
    let (holder, listener) = match isolated.and_then(|()| start(new_lab, &starter)) {
        Ok(started) => started,
        Err(error) => return starter.send(&Err::<(), _>(error)).or_failed("cannot reply"),
    };
    if starter.send(&holder.status()).is_err() {
        holder.claim.end();
    }
    thread::scope(|scope| {
        for stream in listener.incoming().flatten() {
            // A client that goes away needs no answer.
            scope.spawn(|| {
                let _ = holder.answer(&stream.into());
            });
        }
    });
    Ok(())
}

fn start(new_lab: NewLab, starter: &Arc<Channel>) -> Result<(Holder, UnixListener)> {
    let NewLab { name, state, network, engine } = new_lab;
    let state = StateDir::open(&state)?;
    let listener = state.claim(&name).or_machine(format!("cannot register the lab `{name}`"))?;
    let listener = listener.ok_or_else(|| already_up(&name))?;
    let claim = Arc::new(Claim { state, name, released: Once::new() });

    // The lab ends if the starter goes away without detaching it.
    let starter = Arc::clone(starter);
    let abandoned = Arc::clone(&claim);
    thread::spawn(move || {
        if starter.receive::<Detach>().is_err() {
            abandoned.end();
        }
    });
    let lab = build_lab(&network, engine).inspect_err(|_| claim.release())?;
    Ok((
        Holder {
            claim,
            lab,
            network: Mutex::new(network),
            entered: Mutex::default(),
            started: clock::now(),
        },
        listener,
    ))
}

fn build_lab(network: &Network, engine: EngineChoice) -> Result<Lab> {
    set_up_process().or_machine("cannot set up the lab's process")?;
    let options = LabOptions { engine, programs: true, ..LabOptions::default() };
    let lab = Lab::build(network.clone(), options)?;
    lab.fabric.begin(clock::now())?;
    Ok(lab)
}

pub(super) fn already_up(name: &str) -> Error {
    Error::input(format!("a lab named `{name}` is already up"))
        .help(format!("end it with `testbed down --lab {name}`, or name this one with --lab"))
}

fn set_up_process() -> io::Result<()> {
    // The first process of a namespace ignores any signal that it has no handler for.
    for signal in [libc::SIGTERM, libc::SIGINT] {
        signal_hook::flag::register_conditional_shutdown(
            signal,
            0,
            Arc::new(AtomicBool::new(true)),
        )?;
    }
    process::reap_orphans()?;
    std::env::set_current_dir("/")
}

impl Holder {
    fn answer(&self, client: &Channel) -> io::Result<()> {
        match client.receive()? {
            Request::Status => client.send(&self.status()),
            Request::Enter { node } => match self.admit(&node) {
                Err(error) => client.send(&Err::<(), _>(error)),
                Ok(node) => {
                    let reply = EnterReply { hosts: enter::hosts(&self.lab.network) };
                    let user = File::open("/proc/self/ns/user")?;
                    let pid = File::open("/proc/self/ns/pid")?;
                    let fds = [user.as_fd(), pid.as_fd(), self.lab.namespace(node).as_fd()];
                    client.send_with(&Ok::<_, Error>(reply), &fds)
                }
            },
            Request::Change { link, assignments, folder } => {
                client.send(&self.change(&link, &assignments, &folder))
            }
            Request::Tap { link } => match self.tap(&link) {
                Err(error) => client.send(&Err::<(), _>(error)),
                Ok((point, socket)) => self.lab.fabric.while_tapped(|| {
                    client.send_with(&Ok::<_, Error>(point), &[socket.as_fd()])?;
                    drop(socket);
                    // The client sends nothing more, so this waits until it has gone.
                    client.receive()
                }),
            },
            Request::Connections => client.send(&self.connections()),
            Request::Verify => {
                let network = self.network().clone();
                client.send(&verify::verify(&self.lab, &network))
            }
            Request::Down => self.claim.end(),
        }
    }

    fn network(&self) -> MutexGuard<'_, Network> {
        lock(&self.network)
    }

    /// Prepares the node of this name for a program, and returns its index.
    fn admit(&self, name: &str) -> Result<usize> {
        let node = self.lab.network.node(name)?;
        lock(&self.entered).insert(node);
        self.lab.prepare(&[node])?;
        Ok(node)
    }

    fn connections(&self) -> Result<Vec<ConnectionStatus>> {
        let nodes = lock(&self.entered).clone();
        let mut all = Vec::new();
        for node in nodes {
            let list = || connections::of(&self.lab.network.nodes[node]);
            all.extend(self.lab.inside(node, "list the TCP connections", list)?);
        }
        Ok(all)
    }

    fn tap(&self, name: &str) -> Result<(TapPoint, PacketSocket)> {
        let network = &self.lab.network;
        let link = &network.links[network.link(name)?];
        let End { node, interface } = link.ends[0];
        let socket = self.lab.inside(node, "open a packet socket", PacketSocket::open)?;
        Ok((TapPoint { node: network.nodes[node].name.clone(), interface, mtu: link.mtu }, socket))
    }

    fn change(&self, name: &str, assignments: &[String], folder: &Path) -> Result<LinkStatus> {
        let mut network = self.network();
        let link = network.link(name)?;
        let mut changed = network.clone();
        // A trace's path is relative to the client's folder. Moving there is safe, since no other
        // thread uses a relative path. A failure is ignored: a folder that has gone holds no trace.
        let _ = std::env::set_current_dir(folder);
        let parsed = changed.change_link(link, assignments);
        std::env::set_current_dir("/").or_failed("cannot leave the working folder")?;
        parsed?;
        self.lab.fabric.reshape(link, &changed.links[link].shapes)?;
        *network = changed;
        self.lab.retune(&network)?;
        Ok(link_status(&network, link, self.lab.fabric.engines()[link], None))
    }

    fn status(&self) -> Result<Status> {
        let network = self.network();
        // /proc is still the machine's, so this is the number that the user sees.
        let pid = std::fs::read_link("/proc/self").or_machine("cannot read /proc")?;
        let nodes = network.nodes.iter().map(|node| NodeStatus {
            name: node.name.clone(),
            kind: node.kind,
            addresses: node
                .ipv4
                .map(IpAddr::V4)
                .into_iter()
                .chain(node.ipv6.map(IpAddr::V6))
                .collect(),
        });
        let engines = self.lab.fabric.engines().into_iter().enumerate();
        let mut notes = Vec::new();
        if (0..network.nodes.len()).any(|node| self.lab.routes_name_algorithm(node)) {
            notes.push(
                "this machine does not allow cubic as a namespace's default, so routes select it; \
                 a program that wants another must choose it after connecting, as iperf3 -C does"
                    .to_owned(),
            );
        }
        let counters = self.lab.fabric.health().and_then(|_| self.lab.fabric.counters());
        let uptime_ms = (clock::now() - self.started).as_millis_f64();
        if let Err(error) = &counters {
            notes.push(error.message().to_owned());
        }
        let describe = |(link, engine)| {
            link_status(&network, link, engine, counters.as_ref().ok().map(|all| all[link]))
        };
        Ok(Status {
            name: self.claim.name.clone(),
            pid: pid.to_string_lossy().parse().or_machine("cannot read /proc")?,
            nodes: nodes.collect(),
            links: engines.map(describe).collect(),
            notes,
            uptime_ms,
        })
    }
}

fn link_status(
    network: &Network,
    link: usize,
    engine: Engine,
    counters: Option<[LinkCounters; 2]>,
) -> LinkStatus {
    let link = &network.links[link];
    let between = link.ends.map(|end| network.nodes[end.node].name.clone());
    let [forward, reverse] = [0, 1].map(|from| counters.map(|both| both[from]));
    LinkStatus {
        name: link.name.clone(),
        between,
        settings: link.label(),
        engine,
        forward,
        reverse,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lab_that_has_given_up_its_name_leaves_it_to_the_next() {
        let folder = tempfile::tempdir().unwrap();
        let state = StateDir::open(folder.path()).unwrap();
        let claim = Claim { state, name: "lab".into(), released: Once::new() };
        let release_a_socket = || {
            let _socket = UnixListener::bind(folder.path().join("lab.sock")).unwrap();
            claim.release();
            claim.state.names().unwrap().len()
        };
        assert_eq!([release_a_socket(), release_a_socket()], [0, 1]);
    }
}
