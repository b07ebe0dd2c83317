//! Data that is named as files, and what can be checked of it before there is a plan.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use geodp::People;

use super::dataset::{Dataset, check_no_ids, schema};
use super::payment::check_payable;
use crate::error::{Error, Result, wrong};
use crate::files::{Distinct, is_server_sum, is_stream};
use crate::options::Options;
use crate::plan::Plan;
use crate::read::{Counts, Parts, Reading, read_counts};
use crate::records::Schema;
use crate::workload::Labels;

/// The files of one of the three kinds of data.
#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Data")]
pub struct DataFiles {
    /// Files or folders with a row for each record: CSV, also in gzip or zstd, Parquet or .xlsx; - is standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    records: Vec<PathBuf>,
    /// One count for each cell, as text or .npy
    #[arg(long, value_name = "FILE")]
    counts: Option<PathBuf>,
    /// Saved tallies, or one server's sums, which are merged
    #[arg(long, value_name = "FILE", num_args = 1..)]
    tally: Vec<PathBuf>,
}

impl DataFiles {
    pub(super) fn tallies(&self) -> &[PathBuf] {
        &self.tally
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.records.iter().chain(&self.counts).chain(&self.tally)
    }
}

/// Data that has passed every check that needs no plan.
pub(super) struct Input<'a> {
    files: &'a DataFiles,
    counts: Option<Counts>,
    pub paths: Vec<PathBuf>,
}

impl<'a> Input<'a> {
    pub fn open(files: &'a DataFiles, labels: &Arc<Labels>, options: &Options) -> Result<Self> {
        let choices = "pass one of --records FILE, --counts FILE and --tally FILE";
        let kinds = [!files.records.is_empty(), files.counts.is_some(), !files.tally.is_empty()];
        match kinds.into_iter().filter(|&given| given).count() {
            0 => return Err(wrong("there is no data", choices)),
            1 => {}
            _ => return Err(wrong("there is more than one kind of data", choices)),
        }
        if let Some(sum) = files.tally.iter().find(|path| is_server_sum(path)) {
            let fix =
                "make its half with `geodp measure`, and join both servers' halves with `geodp estimate`";
            return Err(wrong("this is one server's sum, which gives no answers alone", fix).in_file(sum));
        }
        let mut distinct = Distinct::default();
        for path in &files.records {
            Parts::of(path)?.paths().try_for_each(|part| distinct.add(part))?;
        }
        files.counts.iter().chain(&files.tally).try_for_each(|path| distinct.add(path))?;
        match files.records.first() {
            None => check_no_ids(options)?,
            // With a saved plan there is nothing to wait for.
            Some(_) if labels.is_saved => {}
            Some(first) => preview(first, &schema(labels, options)?, options)?,
        }
        options.stage("reading counts");
        let counts =
            files.counts.as_ref().map(|path| read_counts(path, labels, &options.format())).transpose()?;
        Ok(Self { files, counts, paths: distinct.paths })
    }

    /// Before the wait for records. Tallies carry their own limit, so for them it is found out later.
    pub fn check_payable(&self, plan: &Plan, options: &Options) -> Result<()> {
        if self.files.records.is_empty() {
            return Ok(());
        }
        check_payable(plan.strategy(), options.stated_limit()?, options)
    }

    pub fn read(self, plan: &Plan, options: &Options) -> Result<Dataset> {
        let data = Dataset::new(plan, options)?;
        let people = if options.disjoint_people { People::Disjoint } else { People::Overlapping };
        self.files.records.iter().try_for_each(|path| data.add_records_file(path))?;
        self.counts.map(|counts| data.take_counts(|_| Ok(counts))).transpose()?;
        for path in &self.files.tally {
            options.stage("reading tallies");
            data.add_tally_file(path, people)?;
        }
        Ok(data)
    }
}

/// Reads as far as the first batch of records, so that a missing column is found before a long wait for the plan.
fn preview(path: &Path, schema: &Arc<Schema>, options: &Options) -> Result<()> {
    if !path.is_dir() && (!path.is_file() || is_stream(path)) {
        return Ok(());
    }
    let reached = AtomicBool::new(false);
    let stop = |_: &_| {
        reached.store(true, Ordering::Relaxed);
        Err(Error::failure("enough"))
    };
    let reading = Reading { schema, sink: &stop, threads: 1, progress: &|_| Ok(()) };
    let read = Parts::of(path)?.read(&options.format(), &reading);
    if reached.into_inner() { Ok(()) } else { read }
}
