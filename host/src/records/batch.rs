//! TRUSTED: from rows of values to records, at most one for each row.
//!
//! Rows are taken a column at a time, for speed, but what a row gives depends on its own values and the schema alone.
//! Unless the user asked for errors, only ids that are rounded floats can cause one.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::explain::{Reason, explain};
use super::person::{self, NoPerson};
use super::value::Binning;
use super::{OnInvalid, Schema, Value};
use crate::error::{Error, Result, quoted};
use crate::text::number::Notation;

/// Takes batches of records, in no set order and from several threads at once.
pub type Sink<'a> = &'a (dyn Fn(&Records) -> Result<()> + Sync);

/// Working memory for one thread. Call `start`, give every column and any ids, and then call `finish`.
pub struct Batch {
    schema: Arc<Schema>,
    is_valid: Vec<bool>,
    has_invalid: bool,
    /// Whether any row so far, in any batch, was valid.
    has_had_valid: bool,
    /// The first row that stops the reading.
    fault: Option<(usize, Reason)>,
    records: Records,
}

/// The valid rows of a batch.
#[derive(Default)]
pub struct Records {
    /// Differs between batches that were started one after another, so that their threads can count apart.
    pub(super) worker: usize,
    /// One bin for each axis, record after record.
    pub(super) bins: Vec<u32>,
    /// The people's keys end to end, and where each record's lies. Both are empty without an id column.
    keys: Vec<u8>,
    key_spans: Vec<std::ops::Range<usize>>,
}

/// What stops the reading, and the row of the batch that it is in.
pub struct Fault {
    pub row: usize,
    pub error: Error,
}

/// The bin of each of a list of values in one column, and last that of a blank.
pub struct Listed(Vec<Option<u32>>);

impl Records {
    /// The key of one record's person.
    pub(super) fn key(&self, record: usize) -> &[u8] {
        &self.keys[self.key_spans[record].clone()]
    }
}

impl Batch {
    pub fn new(schema: Arc<Schema>) -> Self {
        let records =
            Records { worker: schema.workers.fetch_add(1, Ordering::Relaxed), ..Records::default() };
        Self { schema, is_valid: Vec::new(), has_invalid: false, has_had_valid: false, fault: None, records }
    }

    pub fn start(&mut self, rows: usize) {
        self.is_valid.clear();
        self.is_valid.resize(rows, true);
        self.has_invalid = false;
        self.fault = None;
        self.records.bins.clear();
        self.records.bins.resize(rows * self.schema.width(), 0);
        self.records.keys.clear();
        self.records.key_spans.clear();
    }

    #[cold]
    fn reject(&mut self, row: usize, explain: impl FnOnce() -> Reason) {
        self.is_valid[row] = false;
        self.has_invalid = true;
        if self.schema.on_invalid == OnInvalid::Error {
            self.stop_at(row, explain);
        }
    }

    fn stop_at(&mut self, row: usize, reason: impl FnOnce() -> Reason) {
        if self.fault.as_ref().is_none_or(|(earlier, _)| row < *earlier) {
            self.fault = Some((row, reason()));
        }
    }

    /// If no row so far is valid, it may be that none is, and so the message does not offer to skip.
    fn offering_skip(&self, error: Error) -> Error {
        if self.has_had_valid { error.with_other_fix("pass --on-invalid skip") } else { error }
    }

    fn check(&mut self) -> std::result::Result<(), Fault> {
        self.has_had_valid = self.has_had_valid || self.is_valid.contains(&true);
        let Some((row, Reason { error, is_stray })) = self.fault.take() else { return Ok(()) };
        Err(Fault { row, error: if is_stray { self.offering_skip(error) } else { error } })
    }

    /// Bins a column in use. `on_text` is shown each row whose text is neither plain digits nor a label.
    #[inline]
    pub fn bin<'v>(
        &mut self,
        column: usize,
        notation: Notation,
        value_at: impl Fn(usize) -> Value<'v>,
        mut on_text: impl FnMut(usize, &str),
    ) {
        self.place(column, notation, &value_at, |binning, row| {
            binning.bin(value_at(row), |text| on_text(row, text))
        });
    }

    /// Bins a column whose rows point into a list of values. If the list is short, each is binned once.
    #[inline]
    pub fn bin_coded<'v>(
        &mut self,
        column: usize,
        code_at: impl Fn(usize) -> Option<usize>,
        codes: usize,
        value_of: impl Fn(usize) -> Value<'v>,
    ) {
        let value_at = |row| code_at(row).map_or(Value::Blank, &value_of);
        if codes > self.is_valid.len() {
            return self
                .place(column, Notation::PLAIN, &value_at, |binning, row| binning.bin_rarely(value_at(row)));
        }
        let Listed(known) = self.list(column, codes, &value_of);
        self.place(column, Notation::PLAIN, &value_at, |_, row| {
            code_at(row).map_or(known[codes], |code| *known[..codes].get(code)?)
        });
    }

    /// Bins each of a list of values once, for any number of batches.
    pub fn list<'v>(&self, column: usize, codes: usize, value_of: &dyn Fn(usize) -> Value<'v>) -> Listed {
        let binning = binning_of(&self.schema, column, Notation::PLAIN);
        Listed(
            (0..codes).map(value_of).chain([Value::Blank]).map(|value| binning.bin_rarely(value)).collect(),
        )
    }

    /// Bins a column whose rows point into that list, or just past its end if they are blank.
    #[cfg(feature = "parquet")]
    pub fn bin_listed<'v>(
        &mut self,
        column: usize,
        Listed(known): &Listed,
        codes: &[i32],
        value_at: &dyn Fn(usize) -> Value<'v>,
    ) {
        self.place(column, Notation::PLAIN, value_at, |_, row| *known.get(codes[row] as usize)?);
    }

    /// Whether this place among the schema's wanted columns is the id's.
    pub fn is_id(&self, wanted: usize) -> bool {
        wanted == self.schema.places.len()
    }

    /// Takes a column in use, or after those the ids, where speed matters less.
    pub fn give<'v>(&mut self, wanted: usize, value_at: &dyn Fn(usize) -> Value<'v>) {
        if self.is_id(wanted) {
            return self.identify(value_at);
        }
        self.place(wanted, Notation::PLAIN, value_at, |binning, row| binning.bin_rarely(value_at(row)));
    }

    /// The same, where every row has one value.
    pub fn give_all(&mut self, wanted: usize, value: Value) {
        if self.is_id(wanted) {
            return self.give(wanted, &|_| value);
        }
        let bin = binning_of(&self.schema, wanted, Notation::PLAIN).bin_rarely(value);
        self.place(wanted, Notation::PLAIN, &|_| value, |_, _| bin);
    }

    #[inline(always)]
    fn place<'v>(
        &mut self,
        column: usize,
        notation: Notation,
        value_at: &dyn Fn(usize) -> Value<'v>,
        mut bin_at: impl FnMut(&Binning, usize) -> Option<u32>,
    ) {
        let schema = &*self.schema;
        let place = schema.places[column];
        let binning = binning_of(schema, column, notation);
        let mut first_invalid = None;
        let records = self.records.bins.chunks_exact_mut(schema.width());
        for (row, (record, is_valid)) in records.zip(&mut self.is_valid).enumerate() {
            match bin_at(&binning, row) {
                Some(bin) => record[place.axis] += bin * place.stride,
                None => {
                    *is_valid = false;
                    first_invalid.get_or_insert(row);
                }
            }
        }
        if let Some(row) = first_invalid {
            let schema = Arc::clone(&self.schema);
            let binning = binning_of(&schema, column, notation);
            self.reject(row, || explain(&binning, value_at(row)));
        }
    }

    /// Finds each row's person.
    #[inline]
    pub fn identify<'v>(&mut self, id_at: impl Fn(usize) -> Value<'v>) {
        for row in 0..self.is_valid.len() {
            let start = self.records.keys.len();
            if let Err(why) = person::write_key(id_at(row), &mut self.records.keys) {
                self.reject_id(row, why);
            }
            self.records.key_spans.push(start..self.records.keys.len());
        }
    }

    #[cold]
    fn reject_id(&mut self, row: usize, why: NoPerson) {
        let schema = Arc::clone(&self.schema);
        let in_column =
            |error: Error| error.in_column(quoted(schema.id_column.as_deref().unwrap_or_default()));
        // Skipping is no remedy for rounded ids, so their message does not offer it.
        let stops = match why {
            NoPerson::Blank => false,
            NoPerson::RoundedFloat => true,
            NoPerson::RoundedText(bits) => {
                schema.on_invalid == OnInvalid::Error || schema.rounded_ids.has_other_than(bits)
            }
        };
        if stops {
            self.stop_at(row, || Reason { error: in_column(person::too_long()), is_stray: false });
        }
        self.reject(row, || Reason {
            error: in_column(Error::input("the id is blank").with_fix("fill it in")),
            is_stray: true,
        });
    }

    /// The valid rows, or the first fault.
    pub fn finish(&mut self) -> std::result::Result<&Records, Fault> {
        self.check()?;
        if self.has_invalid {
            let width = self.schema.width();
            let mut kept = 0;
            for row in (0..self.is_valid.len()).filter(|&row| self.is_valid[row]) {
                self.records.bins.copy_within(row * width..(row + 1) * width, kept * width);
                kept += 1;
            }
            self.records.bins.truncate(kept * width);
            let mut is_valid = self.is_valid.iter();
            self.records.key_spans.retain(|_| is_valid.next() == Some(&true));
        }
        Ok(&self.records)
    }

    /// What a row leads to that is too misshapen to be given.
    pub fn refuse(&self, explain: impl FnOnce() -> Error) -> Result<()> {
        match self.schema.on_invalid {
            OnInvalid::Error => Err(self.offering_skip(explain())),
            OnInvalid::Skip | OnInvalid::Clamp => Ok(()),
        }
    }

    /// In place of `finish`, after `identify` alone: a number for each row's person, or 0 if it has none.
    pub fn routes(&mut self) -> std::result::Result<impl Iterator<Item = u64>, Fault> {
        self.check()?;
        let route = |key: &[u8]| if key.is_empty() { 0 } else { person::route(key) };
        Ok((0..self.is_valid.len()).map(move |row| route(self.records.key(row))))
    }
}

fn binning_of(schema: &Schema, column: usize, notation: Notation) -> Binning<'_> {
    Binning { column: schema.column(column), notation, clamps: schema.on_invalid == OnInvalid::Clamp }
}
