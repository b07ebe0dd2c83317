#!/bin/sh
# Regenerates include/geodp.h and include/geodp_host.h. Needs `cargo install cbindgen --version 0.29.4 --locked`.
# With --verify, fails if that changes either.
set -eu
cd "$(dirname "$0")"
"${CBINDGEN:-cbindgen}" --quiet --config cbindgen.toml --output ../include/geodp.h "$@" src/lib.rs
"${CBINDGEN:-cbindgen}" --quiet --config host/cbindgen.toml --output ../include/geodp_host.h "$@" host/src/lib.rs
