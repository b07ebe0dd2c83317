//! Streams records into bin indices, in constant memory and on several threads.

mod chunks;
mod header;
mod row;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Error, Result};
use crate::records::Limiter;
use crate::text::Format;
use crate::text::decode;
use crate::text::number::Evidence;
use crate::text::split::Rows;
use crate::workload::Labels;
use chunks::Chunks;
use row::{Outcome, RowReader};

/// The most bin indices in one batch, give or take a record.
const BATCH: usize = 1 << 15;
/// Each thread holds a chunk, and one thread at a time reads, so more would only cost memory.
const MOST_THREADS: usize = 64;

/// What to do with a record that has a value outside the domain, in a column that is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnInvalid {
    /// Stop, and show the value. The message is for the data's owner: it is not private.
    #[default]
    Error,
    /// Leave the record out, and tell nobody.
    Skip,
    /// Move a number to the nearer end of its column, and skip whatever else is invalid.
    Clamp,
}

impl FromStr for OnInvalid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "error" => Ok(Self::Error),
            "skip" => Ok(Self::Skip),
            "clamp" => Ok(Self::Clamp),
            _ => Err(Error::input("unknown rule for invalid records").with_fix("use error, skip or clamp")),
        }
    }
}

/// How records are read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RecordOptions {
    /// How the files are written.
    pub format: Format,
    /// `--on-invalid`.
    pub on_invalid: OnInvalid,
    /// The most threads to use, the caller's included. Zero means one.
    pub threads: usize,
    /// `--id-column` and `--contributions`: keep at most this many records for each id, across all files.
    pub limit: Option<(String, u64)>,
}

type Sink<'a> = &'a (dyn Fn(usize, &[u32]) -> Result<()> + Sync);

/// Reads every file in turn; `-` is standard input.
///
/// `sink` gets a worker's number, below `threads`, and a batch of records with one bin for each axis.
/// Batches come in no set order, from several workers at once. After an error, discard what it was given.
/// `progress` gets the bytes read so far, over all files.
pub fn read_records(
    paths: &[PathBuf],
    labels: &Labels,
    options: &RecordOptions,
    progress: &(dyn Fn(u64) + Sync),
    sink: Sink,
) -> Result<()> {
    check_distinct(paths)?;
    let width = labels.axes().len();
    let limiter =
        options.limit.as_ref().map(|&(_, most)| Limiter::new(most, width).map(Mutex::new)).transpose()?;
    let job = Job { labels, options, limiter: limiter.as_ref(), sink };
    let mut bytes_read = 0;
    for path in paths {
        let report = |bytes| {
            bytes_read += bytes;
            progress(bytes_read);
        };
        job.read_file(path, report).map_err(|error| error.in_file(path))?;
    }
    let Some(limiter) = &limiter else { return Ok(()) };
    let mut batch = Vec::new();
    for records in lock(limiter).kept() {
        batch.extend_from_slice(records);
        if batch.len() >= BATCH {
            sink(0, &batch)?;
            batch.clear();
        }
    }
    if batch.is_empty() { Ok(()) } else { sink(0, &batch) }
}

/// A file that is read twice counts everyone in it twice, which the guarantee does not allow for.
fn check_distinct(paths: &[PathBuf]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for path in paths {
        if path != Path::new("-") {
            path.metadata().map_err(|error| Error::from(error).in_file(path))?;
        }
        if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            return Err(Error::input("the file is given twice").with_fix("list it once").in_file(path));
        }
    }
    Ok(())
}

/// A panic in one worker reaches the caller when its scope ends; the others need not add to it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Job<'a> {
    labels: &'a Labels,
    options: &'a RecordOptions,
    limiter: Option<&'a Mutex<Limiter>>,
    sink: Sink<'a>,
}

impl Job<'_> {
    fn read_file(&self, path: &Path, progress: impl FnMut(u64) + Send) -> Result<()> {
        let raw = chunks::Metered { reader: decode::open(path)?, progress };
        let mut format = self.options.format.clone();
        if format.header == Some(false) {
            // The first line is somebody's record, so it has no say in the encoding.
            format.encoding.get_or_insert(crate::text::Encoding(encoding_rs::UTF_8));
        }
        let mut chunks = Chunks::new(decode::stream(raw, &format)?)?;
        let header = header::find(chunks.head(), self.labels, self.options)?;
        chunks.start_at(header.body, header.delimiter);
        let reader = RowReader::new(header, self.labels, self.options);

        let chunks = Mutex::new(chunks);
        let work = |worker| self.work(worker, &chunks, &reader).inspect_err(|_| lock(&chunks).stop());
        let results = std::thread::scope(|scope| {
            // If the system refuses a thread, the rest do its share.
            let spawn = |worker| std::thread::Builder::new().spawn_scoped(scope, move || work(worker)).ok();
            let others: Vec<_> = (1..self.options.threads.min(MOST_THREADS)).filter_map(spawn).collect();
            let mut results = vec![work(0)];
            let joined = others.into_iter().map(|other| other.join());
            results
                .extend(joined.map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))));
            results
        });
        // Chunks are handed out in order and always finished, so this is the first fault in the file.
        if let Some(error) =
            results.iter().filter_map(|result| result.as_ref().err()).min_by_key(|error| error.line())
        {
            return Err(error.clone());
        }
        let mut evidence = Evidence::default();
        results.into_iter().flatten().for_each(|found| evidence.merge(found));
        evidence.confirm(reader.notation)
    }

    fn work(&self, worker: usize, chunks: &Mutex<Chunks>, reader: &RowReader) -> Result<Evidence> {
        let (mut text, mut bins, mut ids) = (Vec::new(), Vec::new(), Ids::default());
        let mut evidence = Evidence::default();
        loop {
            let Some(lines_before) = lock(chunks).take(&mut text)? else { return Ok(evidence) };
            let mut rows = Rows::new(&text, 0, reader.header.delimiter);
            while let Some(row) = rows.next_row() {
                if let Outcome::Record(Some(id)) =
                    reader.read(&row, lines_before, &mut bins, &mut evidence)?
                {
                    ids.text.push_str(&id);
                    ids.ends.push(ids.text.len());
                }
                if bins.len() >= BATCH {
                    self.deliver(worker, &mut bins, &mut ids)?;
                }
            }
            self.deliver(worker, &mut bins, &mut ids)?;
        }
    }

    fn deliver(&self, worker: usize, bins: &mut Vec<u32>, ids: &mut Ids) -> Result<()> {
        if let Some(limiter) = self.limiter {
            let (mut limiter, mut start) = (lock(limiter), 0);
            for (end, record) in ids.ends.drain(..).zip(bins.chunks(self.labels.axes().len())) {
                limiter.add(&ids.text.as_bytes()[start..end], record);
                start = end;
            }
            ids.text.clear();
        } else if !bins.is_empty() {
            (self.sink)(worker, bins)?;
        }
        bins.clear();
        Ok(())
    }
}

/// The ids of a batch, end to end.
#[derive(Default)]
struct Ids {
    text: String,
    ends: Vec<usize>,
}
