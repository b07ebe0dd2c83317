//! The commands of a fleet, whose inputs are all files.

use std::path::{Path, PathBuf};

use super::server_sum::{ServerFiles, ServerSum};
use super::share::Sharing;
use crate::error::{Result, wrong};
use crate::files::{Files, is_server_sum};
use crate::options::Options;
use crate::plan::Plan;
use crate::release::dataset::check_no_ids;
use crate::release::input::{DataFiles, Input};
use crate::report::Report;

/// `geodp share`.
pub fn share(plan: &Path, data: &DataFiles, options: &Options) -> Result<Report> {
    let plan = Plan::read(plan, options)?;
    let input = Input::open(data, &plan.labels, options)?;
    let sharing = Sharing::prepare(&plan, [&plan.origin.inputs[..], &input.paths].concat(), options)?;
    sharing.run(&input.read(&plan, options)?, options)
}

/// Whether the data is a server's. If not, a server's options are refused, and not ignored.
pub fn is_servers(data: &DataFiles, shares: &[PathBuf], options: &Options) -> Result<bool> {
    // A pipe cannot be looked at, so there the period says what it holds.
    let is_sum = |path: &PathBuf| is_server_sum(path) || !path.is_file() && options.period.is_some();
    if !shares.is_empty() || data.tallies().iter().any(is_sum) {
        return Ok(true);
    }
    let given = [
        ("--period", options.period.is_some()),
        ("--key", options.key.is_some()),
        ("--list", options.list.is_some()),
        ("--only", !options.only.is_empty()),
        ("--server", options.server.is_some()),
    ];
    given.into_iter().find(|&(_, is_given)| is_given).map_or(Ok(false), |(name, _)| {
        let cause = format!("{name} is for a server's shares, and there are none");
        Err(wrong(cause, "leave it out, or pass --shares to `geodp tally`"))
    })
}

/// `geodp tally` on a server.
pub fn tally(plan: &Plan, data: &DataFiles, shares: &[PathBuf], options: &Options) -> Result<Report> {
    let mut sum = merged(plan, data, options)?;
    let outputs = ServerFiles::open(Files::beside(sum.inputs.iter().chain(shares)), options)?;
    if !shares.is_empty() {
        sum.add_share_files(shares)?;
    }
    sum.save_to(outputs, options)
}

/// `geodp measure` on a server.
pub fn measure(plan: &Plan, data: &DataFiles, options: &Options) -> Result<Report> {
    merged(plan, data, options)?.measure(options)
}

fn merged(plan: &Plan, data: &DataFiles, options: &Options) -> Result<ServerSum> {
    if data.paths().count() > data.tallies().len() {
        return Err(wrong(
            "there is more than one kind of data",
            "a server takes only --shares, and its sums with --tally",
        ));
    }
    check_no_ids(options)?;
    let mut sum = ServerSum::new(plan, options)?;
    data.tallies().iter().try_for_each(|path| sum.add_sum_file(path))?;
    Ok(sum)
}
