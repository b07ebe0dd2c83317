//! The records of a whole fit, with a value in place of each bin. Reading them back gives the same bins.

mod csv;
mod fields;
mod order;

use std::io::{self, Write};

use foldhash::HashMap;

use super::json::{Object, object};
use super::table::TableColumn;
use crate::workload::Labels;
pub use fields::{Field, fields};

pub const CAVEAT: &str = "the synthetic records are faithful only on the queries that were measured; \
                          any other pattern in them may be an accident of the fit";

/// In the last column of unproven records.
const UNPROVEN: &str = "unproven";

pub struct Synthetic<'a> {
    fields: Vec<Field<'a>>,
    /// As in [`geodp::Answers::records`].
    rows: &'a [u32],
    /// The entries in each row.
    width: usize,
    is_proven: bool,
}

/// The values of one field.
struct Values {
    /// Only those that some record has, since a column may have billions of bins.
    distinct: Vec<String>,
    /// The place among them of each bin's.
    places: HashMap<u32, u32>,
}

impl<'a> Synthetic<'a> {
    pub fn new(labels: &'a Labels, rows: &'a [u32], is_proven: bool) -> Self {
        Self { fields: fields(labels), rows, width: labels.axes().len() + 1, is_proven }
    }

    pub fn to_json(&self) -> Object {
        let records: u64 = self.rows().map(|row| u64::from(row[self.width - 1])).sum();
        object! { "synthetic": object! { "records": records, "columns": self.headings(), "caveat": CAVEAT } }
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        csv::write(self, out)
    }

    pub fn columns(&self) -> Vec<(String, TableColumn)> {
        let records: Vec<u32> = self.records().collect();
        let column = |field: &Field| {
            let Values { distinct, places } = self.values(field);
            let places = records.iter().map(|&row| places[&field.bin(self.row(row))]);
            if !field.holds_numbers() {
                return TableColumn::Labels { distinct, places: places.collect() };
            }
            let numbers: Vec<f64> = distinct.iter().map(|text| text.parse().unwrap_or(f64::NAN)).collect();
            TableColumn::Numbers(places.map(|place| numbers[place as usize]).collect())
        };
        let unproven =
            || TableColumn::Labels { distinct: vec![UNPROVEN.to_owned()], places: vec![0; records.len()] };
        let columns = self.fields.iter().map(column).chain((!self.is_proven).then(unproven));
        self.headings().into_iter().zip(columns).collect()
    }

    fn headings(&self) -> Vec<String> {
        let mut headings: Vec<String> = self.fields.iter().map(|field| field.name.clone()).collect();
        if !self.is_proven {
            // The domain's columns keep their names, by which they are read back.
            let mut heading = "guarantee".to_owned();
            while headings.contains(&heading) {
                heading.push('_');
            }
            headings.push(heading);
        }
        headings
    }

    fn rows(&self) -> impl Iterator<Item = &'a [u32]> {
        self.rows.chunks_exact(self.width)
    }

    /// The row of each record, in the order of the file.
    fn records(&self) -> impl Iterator<Item = u32> {
        order::spread(self.rows().map(|row| row[self.width - 1])).map(|row| row as u32)
    }

    fn row(&self, row: u32) -> &'a [u32] {
        &self.rows[row as usize * self.width..][..self.width]
    }

    fn values(&self, field: &Field) -> Values {
        let mut distinct = Vec::new();
        let mut places = HashMap::default();
        for row in self.rows() {
            places.entry(field.bin(row)).or_insert_with_key(|&bin| {
                distinct.push(field.value(bin));
                distinct.len() as u32 - 1
            });
        }
        Values { distinct, places }
    }
}
