//! Which TCP acknowledgements make others needless.

use etherparse::{TcpOptionElement, TcpSlice};

/// Whether `new` tells the sender all that `old`, the segment before it, does. A duplicate ACK, a
/// SACK block and a change of the ECN flags each tell it something.
pub fn supersedes(new: &TcpSlice<'_>, old: &TcpSlice<'_>) -> bool {
    let ecn = |tcp: &TcpSlice<'_>| (tcp.ece(), tcp.cwr(), tcp.ns());
    let says_no_more = old.options_iterator().all(|option| {
        matches!(option, Ok(TcpOptionElement::Noop | TcpOptionElement::Timestamp(..)))
    });
    let advance = new.acknowledgment_number().wrapping_sub(old.acknowledgment_number()) as i32;
    is_pure(new) && is_pure(old) && advance > 0 && ecn(new) == ecn(old) && says_no_more
}

pub fn is_pure(tcp: &TcpSlice<'_>) -> bool {
    tcp.ack() && tcp.payload().is_empty() && !(tcp.syn() || tcp.fin() || tcp.rst() || tcp.urg())
}
