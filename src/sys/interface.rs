//! The state, offloads and counters of interfaces, through ioctls, which are cheaper than netlink.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use socket2::{Domain, Socket, Type};

const ETHTOOL_GLINK: u32 = 0x0a;
const ETHTOOL_GSTRINGS: u32 = 0x1b;
const ETHTOOL_SFEATURES: u32 = 0x3b;
const ETH_SS_FEATURES: u32 = 4;
/// The 32-bit words that the name of a feature takes.
const FEATURE_NAME_WORDS: usize = 8;
/// `netdev_features_t` has 64 bits.
const MAX_FEATURES: usize = 64;

/// The work that an interface may leave undone when it sends, as if for a network card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offloads {
    /// Nothing: every frame is whole and has its checksum.
    None,
    /// Checksums, and the segmentation of plain TCP.
    TcpBatches,
}

impl Offloads {
    /// Whether the feature with this ethtool name must be turned off.
    fn forbids(self, feature: &str) -> bool {
        match feature {
            "tx-generic-segmentation" => false,
            "tx-tcp-segmentation" | "tx-tcp6-segmentation" | "tx-checksum-ip-generic" => {
                self == Self::None
            }
            _ => ["segmentation", "tx-gso", "tx-checksum"].iter().any(|s| feature.contains(s)),
        }
    }
}

/// The interfaces of the namespace in which this was opened.
#[derive(Debug)]
pub struct Interfaces(Socket);

impl Interfaces {
    pub fn open() -> io::Result<Self> {
        Socket::new(Domain::IPV4, Type::DGRAM, None).map(Self)
    }

    /// # Safety
    /// A pointer in `value` must lead to as much memory as `command` reads and writes.
    unsafe fn ioctl(
        &self,
        command: libc::c_ulong,
        name: &str,
        value: libc::__c_anonymous_ifr_ifru,
    ) -> io::Result<libc::ifreq> {
        let mut request = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru: value };
        for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
            *slot = byte as _;
        }
        // SAFETY: `request` is a whole `ifreq`, and the caller vouches for what it points to.
        Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), command as _, &mut request) })?;
        Ok(request)
    }

    /// Gets or sets the flags.
    fn flags(&self, command: libc::c_ulong, name: &str, flags: i32) -> io::Result<i32> {
        let value = libc::__c_anonymous_ifr_ifru { ifru_flags: flags as _ };
        // SAFETY: both commands use only the flags of the union, which are set.
        Ok(unsafe { self.ioctl(command, name, value)?.ifr_ifru.ifru_flags }.into())
    }

    /// # Safety
    /// `words` must have room for the reply to the command in its first word.
    unsafe fn ethtool(&self, name: &str, words: &mut [u32]) -> io::Result<()> {
        let value = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
        // SAFETY: the caller guarantees that `words` has room for the reply.
        unsafe { self.ioctl(libc::SIOCETHTOOL, name, value) }?;
        Ok(())
    }

    pub fn set_up(&self, name: &str) -> io::Result<()> {
        let flags = self.flags(libc::SIOCGIFFLAGS, name, 0)?;
        self.flags(libc::SIOCSIFFLAGS, name, flags | libc::IFF_UP)?;
        Ok(())
    }

    pub fn set_down(&self, name: &str) -> io::Result<()> {
        let flags = self.flags(libc::SIOCGIFFLAGS, name, 0)?;
        self.flags(libc::SIOCSIFFLAGS, name, flags & !libc::IFF_UP)?;
        Ok(())
    }

    /// Waits until the kernel has acted on the carrier of an interface that was created dormant.
    /// Before that, the interface drops what it is given.
    pub fn await_running(&self, name: &str) -> io::Result<()> {
        const PATIENCE: Duration = Duration::from_secs(30);
        const PAUSE: Duration = Duration::from_micros(100);
        let start = Instant::now();
        for attempt in 0.. {
            let running = self.flags(libc::SIOCGIFFLAGS, name, 0)? & libc::IFF_RUNNING != 0;
            // Asking for the carrier makes Linux 6.8 and later act on it at once. On any kernel the
            // call also waits for the lock under which the kernel sets the flag and starts the
            // queue, so the queue is running if the flag was set.
            // SAFETY: the reply is the command and one word.
            unsafe { self.ethtool(name, &mut [ETHTOOL_GLINK, 0]) }?;
            if running {
                return Ok(());
            } else if start.elapsed() > PATIENCE {
                break;
            } else if attempt > 0 {
                std::thread::sleep(PAUSE);
            }
        }
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("{name} has no carrier")))
    }

    /// The kernel's names for its feature bits, whose order is not fixed.
    fn feature_names(&self, name: &str) -> io::Result<&'static [String]> {
        static NAMES: OnceLock<Vec<String>> = OnceLock::new();
        if let Some(names) = NAMES.get() {
            return Ok(names);
        }
        // A `struct ethtool_gstrings`: the command, the set, the count and then the names. It has
        // room for twice as many names, in case the kernel's set grows.
        let mut words = vec![ETHTOOL_GSTRINGS, ETH_SS_FEATURES, 0];
        words.resize(3 + 2 * MAX_FEATURES * FEATURE_NAME_WORDS, 0);
        // SAFETY: the reply is three words and a name for each feature.
        unsafe { self.ethtool(name, &mut words) }?;
        let names = words[3..].chunks(FEATURE_NAME_WORDS).take(words[2] as usize).map(|name| {
            let bytes = name.iter().flat_map(|word| word.to_ne_bytes());
            bytes.take_while(|&byte| byte != 0).map(char::from).collect()
        });
        Ok(NAMES.get_or_init(|| names.collect()))
    }

    pub fn limit_offloads(&self, name: &str, offloads: Offloads) -> io::Result<()> {
        let features = self.feature_names(name)?;
        let mut words = vec![ETHTOOL_SFEATURES, features.len().div_ceil(32) as u32];
        for block in features.chunks(32) {
            let forbidden = block.iter().enumerate().filter(|(_, name)| offloads.forbids(name));
            // The bits to change, and their new values.
            words.extend([forbidden.map(|(bit, _)| 1 << bit).sum(), 0]);
        }
        // SAFETY: the kernel reads as many blocks as the second word says, and writes nothing.
        unsafe { self.ethtool(name, &mut words) }
    }
}

#[derive(Debug)]
pub struct InterfaceCounters {
    pub name: String,
    pub received: u64,
    pub receive_drops: u64,
    pub sent: u64,
    pub sent_bytes: u64,
    pub send_drops: u64,
}

/// The counters of each interface in the calling thread's namespace.
pub fn counters() -> io::Result<Vec<InterfaceCounters>> {
    let parse = |line: &str| {
        let (name, columns) = line.split_once(':')?;
        let columns: Vec<&str> = columns.split_whitespace().collect();
        let column = |n: usize| columns.get(n)?.parse().ok();
        let name = name.trim().to_owned();
        Some(InterfaceCounters {
            name,
            received: column(1)?,
            receive_drops: column(3)?,
            sent: column(9)?,
            sent_bytes: column(8)?,
            send_drops: column(11)?,
        })
    };
    Ok(std::fs::read_to_string("/proc/thread-self/net/dev")?.lines().filter_map(parse).collect())
}
