//! What the kernel says about a TCP socket: all that `ss -ti` shows.

use std::io;
use std::os::fd::BorrowedFd;

/// The value of `ssthresh` while there is none.
const INFINITE_SSTHRESH: u64 = 0x7fff_ffff;
const TCP_CC_INFO: i32 = 26;

pub const CA_STATE_CWR: u64 = 2;
pub const CA_STATE_LOSS: u64 = 4;
pub const OPTION_TIMESTAMPS: u64 = 1;
pub const OPTION_SACK: u64 = 2;
pub const OPTION_ECN: u64 = 8;

/// The integer of `width` bytes at `offset`, in the machine's byte order. `None` if the kernel's
/// reply is too short to hold it.
fn field(bytes: &[u8], offset: usize, width: usize) -> Option<u64> {
    let bytes = bytes.get(offset..offset + width)?;
    Some(match *bytes {
        [a] => a.into(),
        [a, b] => u16::from_ne_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_ne_bytes([a, b, c, d]).into(),
        _ => u64::from_ne_bytes(bytes.try_into().ok()?),
    })
}

/// Declares the fields of `struct tcp_info` by offset and width, in the order of the CSV columns.
macro_rules! tcp_info {
    ($($name:ident $offset:literal $width:literal,)*) => {
        /// Windows count segments. A field is `None` if it has no value yet, or if the kernel is
        /// too old to have it.
        #[derive(Clone, Debug, Default)]
        pub struct TcpInfo {
            $(pub $name: Option<u64>,)*
        }

        impl TcpInfo {
            pub const NAMES: &[&str] = &[$(stringify!($name),)*];

            pub fn values(&self) -> [Option<u64>; Self::NAMES.len()] {
                [$(self.$name,)*]
            }

            fn fields(bytes: &[u8]) -> Self {
                Self { $($name: field(bytes, $offset, $width),)* }
            }
        }
    };
}

tcp_info! {
    cwnd 80 4, ssthresh 76 4, rtt_us 68 4, rttvar_us 72 4, min_rtt_us 148 4, rto_us 8 4,
    state 0 1, ca_state 1 1, timeouts_in_a_row 2 1, probes 3 1, backoff 4 1, options 5 1,
    snd_wscale 6 1, rcv_wscale 6 1, app_limited 7 1, ato_us 12 4, mss 16 4, rcv_mss 20 4,
    advmss 84 4, pmtu 60 4, unacked 24 4, sacked 28 4, lost 32 4, retrans 36 4,
    total_retrans 100 4, last_send_ms 44 4, last_receive_ms 52 4, last_ack_ms 56 4,
    rcv_ssthresh 64 4, reordering 88 4, reord_seen 220 4, rcv_rtt_us 92 4, rcv_space 96 4,
    pacing_bytes_per_s 104 8, max_pacing_bytes_per_s 112 8, delivery_bytes_per_s 160 8,
    bytes_sent 200 8, bytes_retrans 208 8, bytes_acked 120 8, bytes_received 128 8,
    segs_out 136 4, segs_in 140 4, data_segs_out 156 4, data_segs_in 152 4, notsent_bytes 144 4,
    busy_us 168 8, rwnd_limited_us 176 8, sndbuf_limited_us 184 8, delivered 192 4,
    delivered_ce 196 4, dsack_dups 216 4, rcv_ooopack 224 4, snd_wnd 228 4, rcv_wnd 232 4,
    rehash 236 4, total_rto 240 2, total_rto_recoveries 242 2, total_rto_ms 244 4,
}

impl TcpInfo {
    pub fn of(socket: BorrowedFd<'_>) -> io::Result<Self> {
        let mut buffer = [0; 256];
        Ok(Self::parse(tcp_option(socket, libc::TCP_INFO, &mut buffer)?))
    }

    /// Whether the handshake is over. Until then the window means nothing.
    pub fn is_established(&self) -> bool {
        const SYN_SENT: u64 = 2;
        self.state != Some(SYN_SENT)
    }

    /// Reads a `struct tcp_info`. A value by which the kernel means "none" or "unlimited" becomes
    /// `None`.
    pub fn parse(bytes: &[u8]) -> Self {
        let info = Self::fields(bytes);
        // C packs bit-fields from the low end on a little-endian machine.
        let bits = |byte: u64, first: u64, count: u64| {
            let shift = if cfg!(target_endian = "little") { first } else { 8 - first - count };
            (byte >> shift) & ((1 << count) - 1)
        };
        Self {
            ssthresh: info.ssthresh.filter(|&value| value < INFINITE_SSTHRESH),
            rtt_us: info.rtt_us.filter(|&value| value > 0),
            min_rtt_us: info.min_rtt_us.filter(|&value| value != u64::from(u32::MAX)),
            pacing_bytes_per_s: info.pacing_bytes_per_s.filter(|&value| value != u64::MAX),
            max_pacing_bytes_per_s: info.max_pacing_bytes_per_s.filter(|&value| value != u64::MAX),
            snd_wscale: info.snd_wscale.map(|byte| bits(byte, 0, 4)),
            rcv_wscale: info.rcv_wscale.map(|byte| bits(byte, 4, 4)),
            app_limited: info.app_limited.map(|byte| bits(byte, 0, 1)),
            ..info
        }
    }
}

/// The name, offset and width of a field in an algorithm's own statistics.
pub type CcField = (&'static str, usize, usize);

/// The statistics that the kernel's `algorithm` adds, from `linux/inet_diag.h`.
pub fn cc_fields(algorithm: &str) -> &'static [CcField] {
    match algorithm {
        "bbr" => &[
            ("bbr_bytes_per_s", 0, 4),
            ("bbr_bytes_per_s_high_word", 4, 4),
            ("bbr_min_rtt_us", 8, 4),
            ("bbr_pacing_gain_256ths", 12, 4),
            ("bbr_cwnd_gain_256ths", 16, 4),
        ],
        "dctcp" => &[
            ("dctcp_ce_state", 2, 2),
            ("dctcp_alpha", 4, 4),
            ("dctcp_ab_ecn", 8, 4),
            ("dctcp_ab_tot", 12, 4),
        ],
        "vegas" | "illinois" | "westwood" | "yeah" | "nv" => {
            &[("cc_rtt_count", 4, 4), ("cc_rtt_us", 8, 4), ("cc_min_rtt_us", 12, 4)]
        }
        _ => &[],
    }
}

pub fn cc_values(socket: BorrowedFd<'_>, fields: &[CcField]) -> io::Result<Vec<Option<u64>>> {
    if fields.is_empty() {
        return Ok(Vec::new());
    }
    let mut buffer = [0; 64];
    Ok(parse_cc(tcp_option(socket, TCP_CC_INFO, &mut buffer)?, fields))
}

pub fn parse_cc(bytes: &[u8], fields: &[CcField]) -> Vec<Option<u64>> {
    fields.iter().map(|&(_, offset, width)| field(bytes, offset, width)).collect()
}

/// The name of the algorithm that the socket is really using.
pub fn algorithm(socket: BorrowedFd<'_>) -> io::Result<String> {
    let mut buffer = [0; 16];
    let name = tcp_option(socket, libc::TCP_CONGESTION, &mut buffer)?;
    Ok(String::from_utf8_lossy(name).trim_end_matches('\0').to_owned())
}

fn tcp_option<'a>(socket: BorrowedFd<'_>, name: i32, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    super::frequent::option(socket, libc::IPPROTO_TCP, name, buffer)
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn the_offsets_match_a_real_socket() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut server = listener.accept().unwrap().0;
        client.write_all(&[7; 1234]).unwrap();
        server.read_exact(&mut [0; 1234]).unwrap();
        let sent = TcpInfo::of(client.as_fd()).unwrap();
        let got = TcpInfo::of(server.as_fd()).unwrap();
        assert_eq!((sent.bytes_sent, sent.data_segs_out), (Some(1234), Some(1)));
        assert_eq!((got.bytes_received, got.data_segs_in), (Some(1234), Some(1)));
        assert_eq!(sent.snd_wscale, got.rcv_wscale);
    }

    #[test]
    fn an_older_kernel_leaves_the_newer_fields_empty() {
        let info = TcpInfo::parse(&[1; 232]);
        assert_eq!((info.snd_wnd, info.total_rto), (Some(0x0101_0101), None));
    }
}
