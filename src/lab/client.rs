//! Starting a lab, and talking to one that is up.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt};
use serde::de::DeserializeOwned;

use super::holder::{HOLD, already_up};
use super::protocol::{
    ConnectionStatus, Detach, EnterReply, LinkStatus, NewLab, Request, Status, TapPoint,
};
use super::{StateDir, Verification, enter};
use crate::error::{Context, Error, Result};
use crate::link::EngineChoice;
use crate::plan::Network;
use crate::sys::channel::Channel;
use crate::sys::packet::PacketSocket;
use crate::sys::process::Process;

/// How long to wait for a lab's reply, except to `verify`, which has to measure.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub struct Client<'a> {
    state: &'a StateDir,
    name: String,
}

/// Ends a new lab when it is dropped, or when this process dies, unless it is detached.
#[derive(Debug)]
pub struct Lifetime(Channel);

impl Lifetime {
    pub fn detach(self) -> Result<()> {
        self.0.send(&Detach).or_failed("the lab ended as it came up")
    }
}

impl<'a> Client<'a> {
    pub fn new(state: &'a StateDir, name: &str) -> Self {
        Self { state, name: name.to_owned() }
    }

    /// Builds the lab in a process that runs `program`, the testbed binary.
    pub fn up(
        &self,
        program: &Path,
        network: Network,
        engine: EngineChoice,
    ) -> Result<(Status, Lifetime)> {
        // Asking also waits for a lab that has just been killed to let go of its name.
        if self.status()?.is_some() {
            return Err(already_up(&self.name));
        }
        let (nodes, links) = (network.nodes.len(), network.links.len());
        log::debug!("building the lab {} of {nodes} nodes and {links} links", self.name);
        let new_lab =
            NewLab { name: self.name.clone(), state: self.state.path().into(), network, engine };
        let (channel, mut launcher) = Channel::spawn(program, HOLD, Stdio::null())
            .or_machine(format!("cannot start {}", program.display()))?;
        let reply = channel.send(&new_lab).and_then(|()| channel.receive::<Result<Status>>());
        // The process that was spawned exits as soon as it has forked the holder.
        launcher.wait().or_failed("lost the lab's process")?;
        let built = reply.or_failed("the lab's process ended while it was building")?;
        Ok((built?, Lifetime(channel)))
    }

    /// The labs that are up and that this user may control.
    pub fn all(state: &'a StateDir) -> Result<Vec<Self>> {
        let up = |name: &String| matches!(state.connect(name), Ok(Some(_)));
        Ok(state.names()?.into_iter().filter(up).map(|name| Self { state, name }).collect())
    }

    /// The lab of that name, or else the only one.
    pub fn find(state: &'a StateDir, name: Option<&str>) -> Result<Self> {
        if let Some(name) = name {
            return Ok(Self::new(state, name));
        }
        let mut labs = Self::all(state)?;
        match labs.len() {
            0 => Err(Error::input("no lab is up").help("start one with `testbed up FILE`")),
            1 => Ok(labs.remove(0)),
            _ => {
                let names: Vec<&str> = labs.iter().map(Self::name).collect();
                Err(Error::input(format!("several labs are up: {}", names.join(", ")))
                    .help("choose one with --lab NAME"))
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The lab's status, or `None` if it is not up.
    pub fn status(&self) -> Result<Option<Status>> {
        Ok(self.try_ask(&Request::Status, Some(PATIENCE))?.map(|(status, _)| status))
    }

    /// The TCP connections of the programs in the lab, or `None` if it is not up.
    pub fn connections(&self) -> Result<Option<Vec<ConnectionStatus>>> {
        Ok(self.try_ask(&Request::Connections, Some(PATIENCE))?.map(|(all, _)| all))
    }

    pub fn change(&self, link: &str, assignments: &[String]) -> Result<LinkStatus> {
        let folder = std::env::current_dir().unwrap_or_else(|_| "/".into());
        let request =
            Request::Change { link: link.to_owned(), assignments: assignments.to_vec(), folder };
        Ok(self.ask(&request, Some(PATIENCE))?.0)
    }

    /// A packet socket at a link's first end. The channel is to be kept while the socket is in
    /// use, and becomes readable when the lab ends.
    pub fn tap(&self, link: &str) -> Result<(TapPoint, PacketSocket, Channel)> {
        let channel = self.connect()?.ok_or_else(|| self.not_up())?;
        let reply = self.exchange(&channel, &Request::Tap { link: link.into() }, Some(PATIENCE))?;
        let (point, mut fds) = reply.ok_or_else(|| self.not_up())?;
        let socket = fds.pop().ok_or_else(|| Error::failed("the lab sent no socket"))?;
        Ok((point, socket.into(), channel))
    }

    pub fn verify(&self) -> Result<Verification> {
        Ok(self.ask(&Request::Verify, None)?.0)
    }

    /// Runs a command in a node and returns its exit code. This process must have one thread.
    pub fn exec(&self, node: &str, argv: &[std::ffi::OsString]) -> Result<u8> {
        let (reply, fds): (EnterReply, _) =
            self.ask(&Request::Enter { node: node.to_owned() }, Some(PATIENCE))?;
        let namespaces = fds.try_into().map_err(|_| Error::failed("the lab sent no namespaces"))?;
        enter::run(namespaces, node, reply.hosts, argv)
    }

    /// Returns once the lab's processes have ended, even if the lab no longer answers.
    pub fn down(&self) -> Result<()> {
        /// How long the holder gets to end by itself, before it is killed.
        const GRACE: Duration = Duration::from_secs(2);
        let channel = self.connect()?.ok_or_else(|| self.not_up())?;
        let peer = getsockopt(channel.stream(), sockopt::PeerCredentials).or_failed("no peer")?;
        let holder = Process::open(peer.pid());
        // A lab that is already ending does not listen.
        let _ = channel.send(&Request::Down);
        match holder {
            Ok(holder) if !holder.ends_within(GRACE) => {
                holder.kill().or_failed("cannot end the lab")?;
                if !holder.ends_within(PATIENCE) {
                    return Err(Error::failed(format!("process {} does not end", peer.pid()))
                        .help("continue or end any stopped `testbed exec`"));
                }
            }
            Ok(_) => {}
            // The holder has gone, or is in a PID namespace that this process cannot see into. The
            // end of its channel then shows that it has ended.
            Err(_) => {
                channel.ready_within(PATIENCE);
            }
        }
        // Trying to connect removes the socket of a lab that was killed.
        self.connect()?;
        Ok(())
    }

    fn connect(&self) -> Result<Option<Channel>> {
        match self.state.connect(&self.name) {
            Ok(stream) => Ok(stream.map(Channel::from)),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                Err(Error::machine(format!("the lab `{}` belongs to another user", self.name))
                    .help("only its owner and root can enter or control it"))
            }
            Err(error) => Err(error).or_failed(format!("cannot reach the lab `{}`", self.name)),
        }
    }

    fn ask<T: DeserializeOwned>(
        &self,
        request: &Request,
        limit: Option<Duration>,
    ) -> Result<(T, Vec<OwnedFd>)> {
        self.try_ask(request, limit)?.ok_or_else(|| self.not_up())
    }

    fn try_ask<T: DeserializeOwned>(
        &self,
        request: &Request,
        limit: Option<Duration>,
    ) -> Result<Option<(T, Vec<OwnedFd>)>> {
        let Some(channel) = self.connect()? else { return Ok(None) };
        self.exchange(&channel, request, limit)
    }

    /// Sends a request and returns the reply, or `None` if the lab has ended.
    fn exchange<T: DeserializeOwned>(
        &self,
        channel: &Channel,
        request: &Request,
        limit: Option<Duration>,
    ) -> Result<Option<(T, Vec<OwnedFd>)>> {
        match send_and_receive::<Result<T>>(channel, request, limit) {
            Ok((reply, fds)) => Ok(Some((reply?, fds))),
            Err(error) => match error.kind() {
                ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                    Ok(None)
                }
                _ => {
                    Err(Error::failed(format!("the lab `{}` does not answer: {error}", self.name))
                        .help(format!("end it with `testbed down --lab {}`", self.name)))
                }
            },
        }
    }

    pub fn not_up(&self) -> Error {
        let labs = Self::all(self.state).unwrap_or_default();
        Error::input(format!("no lab named `{}` is up", self.name))
            .help("start one with `testbed up FILE`")
            .suggest(&self.name, labs.iter().map(Self::name))
    }
}

fn send_and_receive<T: DeserializeOwned>(
    channel: &Channel,
    request: &Request,
    limit: Option<Duration>,
) -> io::Result<(T, Vec<OwnedFd>)> {
    channel.stream().set_read_timeout(limit)?;
    channel.send(request)?;
    channel.receive_with()
}
