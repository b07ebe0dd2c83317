//! Calls into another crate's parser, whose every failure means a damaged file.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::Result;
use crate::text::unpack::damaged;

thread_local! {
    static IS_PARSING: Cell<bool> = const { Cell::new(false) };
}

/// Parsers panic on some damage. That becomes an error too, and prints nothing. Other panics are shown as before.
pub(super) fn parsing<T, E: Display>(call: impl FnOnce() -> std::result::Result<T, E>) -> Result<T> {
    quieten();
    IS_PARSING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_PARSING.set(false);
    outcome.map_err(|_| damaged("its parts do not fit together"))?.map_err(damaged)
}

fn quieten() {
    static HOOK: Once = Once::new();
    if !std::thread::panicking() {
        HOOK.call_once(|| {
            let earlier = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                if !IS_PARSING.get() {
                    earlier(panic);
                }
            }));
        });
    }
}
