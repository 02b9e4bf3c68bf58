//! Topology and experiment files: reading, validation and located errors.
