//! Which TCP acknowledgements make others needless.

use etherparse::{TcpOptionElement, TcpSlice};

/// Whether the ACK `new` tells the sender everything that the ACK before it, `old`, does. That is
/// not so if `new` is a duplicate ACK, if `old` has a SACK block, or if their ECN flags differ.
pub fn supersedes(new: &TcpSlice<'_>, old: &TcpSlice<'_>) -> bool {
    let ecn = |tcp: &TcpSlice<'_>| (tcp.ece(), tcp.cwr(), tcp.ns());
    let old_has_only_timestamps = old.options_iterator().all(|option| {
        matches!(option, Ok(TcpOptionElement::Noop | TcpOptionElement::Timestamp(..)))
    });
    let advance = new.acknowledgment_number().wrapping_sub(old.acknowledgment_number()) as i32;
    is_pure(new) && is_pure(old) && advance > 0 && ecn(new) == ecn(old) && old_has_only_timestamps
}

/// Whether the segment is an ACK and nothing else.
pub fn is_pure(tcp: &TcpSlice<'_>) -> bool {
    tcp.ack() && tcp.payload().is_empty() && !(tcp.syn() || tcp.fin() || tcp.rst() || tcp.urg())
}
