//! The C ABI as a shared library that `cargo test` keeps up to date, for the programs in `c/` to link.

extern crate geodp_capi;
extern crate geodp_capi_host;
