//! Private data: from records, counts or saved tallies to one tally.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use crate::{Error, Labels, RecordOptions, read_counts, read_records};
use geodp::owned::Tally;
use geodp::{Contributions, People, Strategy};

use crate::console::lock;
use crate::files::{is_stream, read_saved};
use crate::options::{Data, Reading};
use crate::release::Context;
use crate::stop::{InFile, Result, from_core, wrong};

/// Threads count into tallies of their own while those fit in this much, and share them beyond it.
const SHARD_BYTES: usize = 40 << 20;

/// Data that has passed every check that needs no plan.
pub struct Input<'a> {
    args: &'a Data,
    options: RecordOptions,
    counts: Option<Vec<u64>>,
}

impl<'a> Input<'a> {
    pub fn open(cx: &Context, args: &'a Data, reading: &Reading, labels: &Labels) -> Result<Self> {
        check_options(args, labels)?;
        args.records
            .iter()
            .chain(&args.counts)
            .chain(&args.tally)
            .try_for_each(|path| cx.files.input(path))?;
        let mut options = RecordOptions::default();
        (options.format, options.on_invalid) = (reading.format(), args.on_invalid);
        // With no --domain the plan is a saved one, and there is nothing to wait for.
        if let Some(first) =
            args.records.first().filter(|path| reading.domain.is_some() && path.is_file() && !is_stream(path))
        {
            preview(first, labels, &options)?;
        }
        cx.console.stage("reading counts");
        let counts = args
            .counts
            .as_ref()
            .map(|path| read_counts(path, labels, &options.format).map(|counts| counts.cells))
            .transpose()?;
        Ok(Self { args, options, counts })
    }

    pub fn tally<'p>(self, cx: &Context, strategy: &Strategy<'p>, labels: &Labels) -> Result<Tally<'p>> {
        if let [first, rest @ ..] = &self.args.tally[..] {
            return self.merge(cx, strategy, first, rest);
        }
        let limit = self.args.contributions.unwrap_or(1);
        let contributions = match self.args.id_column {
            Some(_) => Contributions::enforced(limit)?,
            None => Contributions::assumed(limit)?,
        };
        let Some(counts) = &self.counts else {
            return self.count_records(cx, strategy, labels, contributions);
        };
        cx.console.stage("counting");
        let mut tally = Tally::new(strategy, contributions)?;
        tally.add_counts(counts)?;
        Ok(tally)
    }

    fn merge<'p>(
        &self,
        cx: &Context,
        strategy: &Strategy<'p>,
        first: &Path,
        rest: &[PathBuf],
    ) -> Result<Tally<'p>> {
        cx.console.stage("reading tallies");
        let people = if self.args.disjoint_people { People::Disjoint } else { People::Overlapping };
        let mut tally = Tally::open(strategy, &read_saved(first)?).in_file(first)?;
        for path in rest {
            tally.merge(&read_saved(path)?, people).in_file(path)?;
        }
        let limit = tally.contributions().limit();
        if let Some(stated) = self.args.contributions.filter(|&stated| stated != limit) {
            let cause = format!(
                "--contributions is {stated}, but tallies carry their own limit, here {limit} in all"
            );
            return Err(wrong(cause, "leave it out, or pass it to `geodp tally` with the records"));
        }
        if !rest.is_empty() && people == People::Overlapping {
            cx.console.note(format_args!(
                "note: one person may be in every tally, so their limits add up to {limit} rows; \
                 if they share nobody, --disjoint-people gives less noise"
            ));
        }
        Ok(tally)
    }

    fn count_records<'p>(
        &self,
        cx: &Context,
        strategy: &Strategy<'p>,
        labels: &Labels,
        contributions: Contributions,
    ) -> Result<Tally<'p>> {
        let (paths, console) = (&self.args.records, &cx.console);
        let mut options = self.options.clone();
        options.threads = cx.threads;
        options.limit = self.args.id_column.clone().map(|column| (column, contributions.limit().into()));

        let shard = || Tally::new(strategy, contributions).map(Mutex::new);
        let count = (SHARD_BYTES / strategy.tally_size()).clamp(1, cx.threads);
        let (first, rest) = (shard()?, (1..count).map(|_| shard()).collect::<geodp::Result<Vec<_>>>()?);
        let length =
            |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        let total: Option<u64> = paths.iter().map(length).sum();
        let progress = |read: u64| {
            console.private_progress("reading records", total.map(|total| read as f64 / total as f64));
        };
        progress(0);
        read_records(paths, labels, &options, &progress, &|worker, bins| {
            lock(rest.get(worker % count).unwrap_or(&first)).add_records(bins).map_err(from_core)
        })?;

        let mut tally = first.into_inner().unwrap_or_else(PoisonError::into_inner);
        for shard in rest {
            tally.merge(lock(&shard).save()?, People::Shards)?;
        }
        Ok(tally)
    }
}

/// Reads as far as the first batch of records, so that a missing column is found before a long wait for the plan.
fn preview(path: &Path, labels: &Labels, options: &RecordOptions) -> Result<()> {
    let reached = AtomicBool::new(false);
    let stop = |_, _: &[u32]| {
        reached.store(true, Ordering::Relaxed);
        Err(Error::failure("enough"))
    };
    let read = read_records(&[path.to_owned()], labels, options, &|_| (), &stop);
    if reached.into_inner() { Ok(()) } else { Ok(read?) }
}

fn check_options(args: &Data, labels: &Labels) -> Result<()> {
    let (records, tallies) = (!args.records.is_empty(), !args.tally.is_empty());
    let choices = "pass one of --records FILE, --counts FILE and --tally FILE";
    match [records, args.counts.is_some(), tallies].into_iter().filter(|&given| given).count() {
        0 => return Err(wrong("there is no data", choices)),
        1 => {}
        _ => return Err(wrong("there is more than one kind of data", choices)),
    }
    if records && labels.domain().is_none() {
        return Err(wrong("records need a domain, which gives each column its bins", "pass --domain FILE"));
    }
    if args.id_column.is_some() && !records {
        return Err(wrong("--id-column needs --records", "counts and tallies have no ids, so leave it out"));
    }
    let mut seen = HashSet::new();
    match args
        .tally
        .iter()
        .find(|path| !seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_path_buf())))
    {
        Some(path) => Err(wrong("this tally is named twice", "name each once").in_file(path)),
        None => Ok(()),
    }
}
