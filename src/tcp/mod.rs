//! A userspace TCP: a pure core, and the driver that connects it to a lab.
