//! Statistics, tables, plots and exports.
