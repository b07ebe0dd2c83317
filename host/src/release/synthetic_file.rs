//! `--synthetic`: what can be refused before any noise is drawn, and where the records go.

use geodp::Projection;

use crate::error::{Error, ErrorKind, Result, quoted, wrong};
use crate::files::{Content, Files, Output};
use crate::limits::SYNTHETIC_VALUES;
use crate::options::Options;
use crate::report::synthetic::{Field, fields};
use crate::report::words::grouped;
use crate::workload::Labels;

pub(super) struct SyntheticFile {
    /// Without one, the records are only in the report.
    pub output: Option<Output>,
    /// The most that the limit allows with these columns.
    most_records: u64,
}

impl SyntheticFile {
    /// It is opened after the other outputs. `prints_json` says that standard output is to have the JSON.
    pub fn open(
        labels: &Labels,
        files: &mut Files,
        prints_json: bool,
        options: &Options,
    ) -> Result<Option<Self>> {
        let Some(path) = &options.synthetic else { return Ok(None) };
        let estimating = options.estimating();
        if estimating.projection != Projection::Whole {
            return Err(wrong(
                "--synthetic writes whole records, which only one projection fits",
                "pass --projection whole",
            ));
        }
        let fields = fields(labels);
        let most_records = SYNTHETIC_VALUES / fields.len() as u64;
        if let Some(total) = estimating.total.filter(|&total| total > most_records) {
            let cause = format!("--total is {}, and {}", grouped(total), limit(most_records));
            return Err(Error::new(ErrorKind::TooLarge, cause)
                .with_fix("leave out --synthetic, or use fewer columns"));
        }
        fields.iter().try_for_each(check_values)?;
        let is_stdout_taken = files.uses_stdout || prints_json;
        let output = files.optional_output(path.as_ref(), Content::Report)?;
        if is_stdout_taken && output.as_ref().is_some_and(Output::is_stdout) {
            return Err(wrong(
                "the records would be mixed with another output on standard output",
                "give one of them a file",
            ));
        }
        Ok(Some(Self { output, most_records }))
    }

    /// Only the noise shows this, so it costs the records and not the answers.
    pub fn check_size(&self, records: u64) -> Result<()> {
        if records <= self.most_records {
            return Ok(());
        }
        let cause = format!(
            "the answers stand, but their {} records are left out, as {}",
            grouped(records),
            limit(self.most_records)
        );
        Err(Error::failure(cause).with_fix("if noise made them so many, estimate again with --max-records N"))
    }
}

fn limit(most_records: u64) -> String {
    format!("--synthetic gives at most {} records with these columns", grouped(most_records))
}

/// Noise can put a record in any bin.
fn check_values(field: &Field) -> Result<()> {
    let empty = field.column.and_then(|column| Some(column.bin_label(column.bin_without_value()?)));
    empty.map_or(Ok(()), |bin| {
        let cause = format!(
            "no value falls in the bin {}, so --synthetic could not write a record there",
            quoted(&bin)
        );
        Err(wrong(cause, r#"list the column's bins without those that "missing" takes"#)
            .in_column(quoted(&field.name)))
    })
}
