//! A running network: build, enter, change, verify and tear down.
