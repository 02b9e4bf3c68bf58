//! Messages, with file descriptors, between testbed's own processes.

use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use serde::Serialize;
use serde::de::DeserializeOwned;

const MOST_DESCRIPTORS: usize = 4;

/// One end of a connection between two processes. Each message is a length and that much JSON.
#[derive(Debug)]
pub struct Channel(UnixStream);

impl From<UnixStream> for Channel {
    fn from(stream: UnixStream) -> Self {
        Self(stream)
    }
}

impl Channel {
    /// Starts `program subcommand` with a channel as its standard input. It is in a process group
    /// of its own, so Ctrl-C reaches it only as the end of the channel.
    pub fn spawn(program: &Path, subcommand: &str, stderr: Stdio) -> io::Result<(Self, Child)> {
        let (ours, theirs) = UnixStream::pair()?;
        let mut command = Command::new(program);
        command.arg0("testbed").arg(subcommand).process_group(0);
        let child = command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).stderr(stderr);
        Ok((Self(ours), child.spawn()?))
    }

    /// The child's end of the channel that [`Channel::spawn`] made.
    pub fn from_stdin() -> io::Result<Self> {
        Ok(Self(io::stdin().as_fd().try_clone_to_owned()?.into()))
    }

    pub fn stream(&self) -> &UnixStream {
        &self.0
    }

    pub fn send(&self, message: &impl Serialize) -> io::Result<()> {
        self.send_with(message, &[])
    }

    pub fn send_with(&self, message: &impl Serialize, fds: &[BorrowedFd<'_>]) -> io::Result<()> {
        let body = serde_json::to_vec(message)?;
        let length = (body.len() as u64).to_ne_bytes();
        let fds: Vec<RawFd> = fds.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&fds)];
        let control = if fds.is_empty() { &[][..] } else { &rights };
        let header = [IoSlice::new(&length)];
        sendmsg::<()>(self.0.as_raw_fd(), &header, control, MsgFlags::MSG_NOSIGNAL, None)?;
        (&self.0).write_all(&body)
    }

    pub fn receive<T: DeserializeOwned>(&self) -> io::Result<T> {
        self.receive_with().map(|(message, _)| message)
    }

    pub fn receive_with<T: DeserializeOwned>(&self) -> io::Result<(T, Vec<OwnedFd>)> {
        let (length, fds) = loop {
            match self.receive_header() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                other => break other?,
            }
        };
        let mut body = Vec::new();
        (&self.0).take(length).read_to_end(&mut body)?;
        Ok((serde_json::from_slice(&body)?, fds))
    }

    /// Reads the length of the next message, and the descriptors that come with it.
    fn receive_header(&self) -> io::Result<(u64, Vec<OwnedFd>)> {
        let mut length = [0; 8];
        let mut space = nix::cmsg_space!([RawFd; MOST_DESCRIPTORS]);
        let mut buffers = [IoSliceMut::new(&mut length)];
        let flags = MsgFlags::MSG_WAITALL | MsgFlags::MSG_CMSG_CLOEXEC;
        let received = recvmsg::<()>(self.0.as_raw_fd(), &mut buffers, Some(&mut space), flags)?;
        let mut fds = Vec::new();
        for control in received.cmsgs()? {
            if let ControlMessageOwned::ScmRights(raw) = control {
                // SAFETY: the kernel has just made these descriptors for this process.
                fds.extend(raw.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
            }
        }
        if received.bytes < size_of::<u64>() {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other process ended"));
        }
        Ok((u64::from_ne_bytes(length), fds))
    }

    /// Whether a message, or the end of the channel, came within `limit`.
    pub fn ready_within(&self, limit: Duration) -> bool {
        let mut fds = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        ppoll(&mut fds, Some(limit.into()), None).is_ok_and(|ready| ready > 0)
    }
}
