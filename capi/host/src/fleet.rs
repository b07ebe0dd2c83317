//! Fleets with two servers.

use std::ffi::{c_char, c_void};
use std::path::Path;
use std::sync::{Mutex, MutexGuard};

use geodp_host::internal::lock;
use geodp_host::{Result, ServerSum};

use crate::call::{array, object, required, status, text, texts};
use crate::data::{data_of, geodp_host_data};
use crate::error::geodp_host_error;
use crate::options::{geodp_host_options, options_of};
use crate::plan::geodp_host_plan;
use crate::report::geodp_host_report;
use crate::stages::report;

/// A new key pair for one server, as the report's parts "key", which is secret, and "pub". With `-o NAME` they are
/// written to NAME.key and NAME.pub, and the report leaves the secret one out.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_keys(
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || geodp_host::keys(options_of(options)?))
}

/// What a device does: consumes the data, and splits it into the report's parts "a" and "b", one for each server. It needs
/// `--period` and no budget, and takes `--tag` and `--seal-to`. Unless they are sealed, the two together are private data.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_share(
    data: Option<&geodp_host_data>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || data_of(data)?.share(options_of(options)?))
}

/// One server's sum of a fleet's shares, for one plan and period. No device is ever in it twice. Threads may share it.
/// A share that does not belong is left out and counted, and is no error. After an error the sum is still sound.
pub struct geodp_host_server_sum(Mutex<ServerSum>);

fn sum_of(sum: Option<&geodp_host_server_sum>) -> Result<MutexGuard<'_, ServerSum>> {
    Ok(lock(&required(sum, "sum")?.0))
}

/// No shares yet. It reads `--period`, and any `--key`, `--only`, `--contributions` and `--server`.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_server_sum_new(
    plan: Option<&geodp_host_plan>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_server_sum>> {
    object(error, || {
        let sum = ServerSum::new(&required(plan, "plan")?.0, options_of(options)?)?;
        Ok(geodp_host_server_sum(Mutex::new(sum)))
    })
}

/// Adds the shares in these bytes: one, or any number end to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_server_sum_add_shares(
    sum: Option<&geodp_host_server_sum>,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || sum_of(sum)?.add_shares(array(bytes.cast(), size, "bytes")?))
}

/// Adds the shares in `count` files or folders, as `--shares` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_server_sum_add_share_files(
    sum: Option<&geodp_host_server_sum>,
    paths: *const *const c_char,
    count: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || sum_of(sum)?.add_share_files(&texts(paths, count, "paths")?))
}

/// Adds a saved sum of other devices, for the same plan, period and server.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_server_sum_add_sum(
    sum: Option<&geodp_host_server_sum>,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || sum_of(sum)?.add_sum(array(bytes.cast(), size, "bytes")?))
}

/// The same for a sum in a file, as `--tally` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_host_server_sum_add_sum_file(
    sum: Option<&geodp_host_server_sum>,
    path: *const c_char,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> i32 {
    status(error, || sum_of(sum)?.add_sum_file(Path::new(text(path, "path")?)))
}

/// The report's bytes are the sum, which must be kept from the other server. Its part "list" is what that server needs for
/// `--only`. With `-o` or `--list`, only those files are written. More shares can be added afterwards.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_server_sum_save(
    sum: Option<&geodp_host_server_sum>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || sum_of(sum)?.save(options_of(options)?))
}

/// Spends the budget and consumes the sum. The report's bytes are this server's half, which is safe to publish, and
/// `geodp_host_estimate` joins it to the other's. Only a `--ledger` keeps a period from being measured twice.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_server_sum_measure(
    sum: Option<&geodp_host_server_sum>,
    options: Option<&geodp_host_options>,
    error: Option<&mut Option<Box<geodp_host_error>>>,
) -> Option<Box<geodp_host_report>> {
    report(error, || sum_of(sum)?.measure(options_of(options)?))
}

/// Ends a sum, and wipes it.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_server_sum_free(sum: Option<Box<geodp_host_server_sum>>) {
    drop(sum);
}
