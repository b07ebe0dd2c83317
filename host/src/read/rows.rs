//! TRUSTED: records that a program hands over one at a time.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::records::{Batch, Fields, Schema, Sink, Value};
use crate::text::number::Notation;

pub struct RowByRow {
    fields: Fields,
    width: usize,
    batch: Batch,
    rows: u64,
}

impl RowByRow {
    /// For rows that have a value for each of these names.
    pub fn new(schema: &Arc<Schema>, names: &[&str]) -> Result<Self> {
        let fields = schema.locate(names)?;
        let batch = Batch::new(Arc::clone(schema));
        Ok(Self { fields, width: names.len(), batch, rows: 0 })
    }

    pub fn read(&mut self, values: &[Value], sink: Sink) -> Result<()> {
        let row = self.rows;
        self.rows += 1;
        if values.len() != self.width {
            let cause = format!("there are {} columns, but this row has {} values", self.width, values.len());
            return self.batch.refuse(|| Error::input(cause).with_fix("give one for each").at_row(row));
        }
        self.batch.start(1);
        for (index, &field) in self.fields.columns.iter().enumerate() {
            self.batch.bin(index, Notation::PLAIN, |_| values[field], |_, _| ());
        }
        if let Some(field) = self.fields.id {
            self.batch.identify(|_| values[field]);
        }
        sink(self.batch.finish().map_err(|fault| fault.error.at_row(row))?)
    }
}
