//! Generators, sinks and samplers.
