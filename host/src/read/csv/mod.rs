//! TRUSTED: records in delimited text, streamed in constant memory and on several threads.
//!
//! What a row yields depends on that row, the header and the options.

mod chunks;
pub(super) mod doubts;
pub(super) mod header;
mod row;

use std::io::Read;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::Reading;
use super::keys::Keys;
use crate::error::Result;
use crate::text::{Encoding, Format, decode};
use crate::threads::{lock, on_threads};
use chunks::Chunks;
use doubts::Doubts;
use row::RowReader;

/// Reads one file's text. `bytes` is how much of the file has been read.
pub(super) fn read(
    text: Box<dyn Read + Send + '_>,
    bytes: &AtomicU64,
    keys: &Keys,
    format: &Format,
    reading: &Reading,
) -> Result<()> {
    let mut format = format.clone();
    if format.header == Some(false) {
        // The first line is somebody's record, so it has no say in the encoding.
        format.encoding.get_or_insert(Encoding(encoding_rs::UTF_8));
    }
    let mut chunks = Chunks::new(decode::stream(text, &format)?)?;
    // Were a stranger's plan to name a missing column, only a step with nobody in it would then succeed.
    if format.may_be_empty && !header::may_be_steered(reading.schema) && chunks.is_blank() {
        return Ok(());
    }
    let header = header::find(chunks.head(), reading.schema, keys, &format)?;
    chunks.start_at(header.body, header.dialect);

    let chunks = Mutex::new(chunks);
    let work = |is_caller: bool| {
        let mut reader = RowReader::new(&header, Arc::clone(reading.schema), &format, reading.sink);
        let mut text = Vec::new();
        let mut read_all = || loop {
            let Some(lines_before) = lock(&chunks).take(&mut text)? else { return Ok(()) };
            reader.read(&text, lines_before)?;
            if is_caller {
                (reading.progress)(bytes.load(Ordering::Relaxed))?;
            }
        };
        let outcome: Result<()> = read_all().inspect_err(|_| lock(&chunks).stop());
        (outcome.err(), reader.doubts)
    };
    let (faults, doubts): (Vec<_>, Vec<_>) = on_threads(reading.threads, work).into_iter().unzip();
    let doubts = doubts.into_iter().fold(Doubts::default(), Doubts::merge);
    // Chunks are handed out in order and always finished, so this is the first fault in the file.
    match faults.into_iter().flatten().min_by_key(|error| error.line()) {
        Some(error) => Err(doubts.add_hint(error)),
        None => doubts.settle(format.decimal).and(doubts::check_ending(
            doubts.ending.1,
            &header,
            reading.schema,
            &format,
        )),
    }
}
