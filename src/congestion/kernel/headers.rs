//! The C headers that every start-up algorithm in C is built with.

/// The files that an object of the user's own can include, by name.
pub const HEADERS: &[(&str, &str)] = &[
    ("access.h", include_str!("../bpf/access.h")),
    ("arithmetic.h", include_str!("../bpf/arithmetic.h")),
    ("change.h", include_str!("../bpf/change.h")),
    ("connection.h", include_str!("../bpf/connection.h")),
    ("growth.h", include_str!("../bpf/growth.h")),
    ("hooks.h", include_str!("../bpf/hooks.h")),
    ("linux.h", include_str!("../bpf/linux.h")),
    ("memory.h", include_str!("../bpf/memory.h")),
    ("ops.h", include_str!("../bpf/ops.h")),
    ("phases.h", include_str!("../bpf/phases.h")),
    ("platform.h", include_str!("../bpf/platform.h")),
    ("report.h", include_str!("../bpf/report.h")),
    ("startup.h", include_str!("../bpf/startup.h")),
    ("steering.h", include_str!("../bpf/steering.h")),
    ("syn_loss.h", include_str!("../bpf/syn_loss.h")),
    ("types.h", include_str!("../bpf/types.h")),
];
