//! `ledger`: starting one, and showing it.

use std::path::Path;

use geodp::{Ledger, LedgerTerms};

use crate::error::{InFile, Result, wrong};
use crate::ledger::{Access, LedgerFile};
use crate::options::Options;
use crate::report::Report;
use crate::report::ledger::statement;

/// Shows the ledger in a file. If the options give a budget, it first starts one with that total, and never replaces a file.
///
/// The report counts the releases that still fit: of `--share` each, or else like the last.
pub fn ledger(path: &Path, options: &Options) -> Result<Report> {
    if options.gives_loss() {
        let protect = options.protect.unwrap_or_default();
        let terms = LedgerTerms::new(options.given_loss()?, options.neighbours(), protect)?;
        LedgerFile::create(path, Ledger::new(&terms)?)?;
    } else if options.protect.is_some() || options.neighbours.is_some() {
        let fix = "to start one, add its total; to show one, leave them out";
        return Err(wrong("--protect and --neighbours are fixed when a ledger starts", fix));
    }
    let ledger = options.open_ledger(path, Access::Read)?.check(|_| true).in_file(path)?;
    statement(ledger, options.share.map(|share| share.0)).in_file(path)
}
