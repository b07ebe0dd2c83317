//! Files as the system sees them: saved inputs, outputs, and which names are one file.

mod distinct;
mod hashed;
mod output;
mod pair;
mod saved;
mod state;
mod stream_name;

use std::path::Path;

pub use distinct::{Distinct, Place};
pub use hashed::Hashed;
pub use output::{Content, Files, Output, create_new, is_stream};
pub use pair::{create_both, with_ending, write_both};
pub use saved::{
    LEDGER_MAGIC, MEASUREMENT_MAGIC, SUM_MAGIC, is_measurement, is_prepared, is_public_key, is_saved,
    is_secret_key, is_server_sum, is_state, read_saved, starts_with,
};
pub use state::StateFile;
pub use stream_name::StreamName;

/// The name under which the system knows an input.
fn or_stdin(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("/dev/stdin") } else { path }
}
