//! Where answers go. Each destination is known to be writable before any noise is drawn.

use std::io::IsTerminal;

use geodp::{MAX_FITTED_CELLS, MAX_WHOLE_RECORDS, Projection};

use super::synthetic_file::SyntheticFile;
use super::table_files::TableFiles;
use crate::error::{Error, ErrorKind, Result, wrong};
use crate::files::{Content, Files, Output};
use crate::options::Options;
use crate::report::statistics::Derived;
use crate::report::words::{grouped, number};
use crate::report::{Body, Report, csv, plot, sheets};
use crate::workload::Labels;

pub(super) struct AnswerFiles {
    answers: Option<Output>,
    is_json: bool,
    /// With the labels of its cells.
    histogram: Option<(Output, Labels)>,
    plot: Option<Output>,
    pub synthetic: Option<SyntheticFile>,
    /// After the other files, since they may be in its folder.
    tables: Option<TableFiles>,
    pub derived: Derived,
}

impl AnswerFiles {
    pub fn open(labels: &Labels, mut files: Files, options: &Options) -> Result<Self> {
        check_whole_total(options)?;
        let extension = options.output.as_ref().and_then(|path| path.extension());
        let ends_in = |wanted: &str| extension.is_some_and(|own| own.eq_ignore_ascii_case(wanted));
        let is_json = !ends_in("csv") && (options.json || ends_in("json"));
        let derived = Derived::of(options, labels)?;
        let open_tables =
            |folder: &_| TableFiles::open(folder, &sheets::list(labels, derived.sheets()), &mut files);
        let tables = options.output_dir.as_deref().map(open_tables).transpose()?;
        let answers = files.optional_output(options.output.as_ref(), Content::Report)?;
        options.histogram.as_ref().map(|_| check_histogram(labels, options)).transpose()?;
        let histogram = match options.histogram.as_ref().and_then(Option::as_ref) {
            Some(path) => Some((files.output(path, Content::Report)?, labels.of_cells()?)),
            None => None,
        };
        let plot = options.plot.as_ref().map(|path| plot::open(&mut files, path)).transpose()?;
        let prints_json = options.json && !(answers.is_some() && is_json);
        let synthetic = SyntheticFile::open(labels, &mut files, prints_json, options)?;
        Ok(Self { answers, is_json, histogram, plot, synthetic, tables, derived })
    }

    pub fn each(&self) -> impl Iterator<Item = &Output> {
        let histogram = self.histogram.iter().map(|(output, _)| output);
        let synthetic = self.synthetic.iter().flat_map(|file| &file.output);
        self.answers.iter().chain(histogram).chain(&self.plot).chain(synthetic)
    }

    /// One output's failure does not cost the others.
    pub fn write(self, report: &mut Report, options: &Options) {
        let Body::Answers(answers) = &report.body else { return };
        let begin = |output: &Output| match output.is_stdout() && std::io::stdout().is_terminal() {
            true => options.clear_terminal(),
            false => options.stage("writing"),
        };
        let mut is_delivered = self.answers.is_some() && (self.is_json || !options.json);
        let mut outcomes = Vec::new();
        if let Some(tables) = self.tables {
            options.stage("writing");
            // Answers that could not be filed are printed, since the budget is spent.
            let outcome = tables.write(answers);
            is_delivered |= outcome.is_ok() && !options.json;
            outcomes.push(outcome);
        }
        if let Some(output) = self.answers {
            begin(&output);
            outcomes.push(
                output
                    .write(|out| if self.is_json { report.write_json(out) } else { report.write_text(out) }),
            );
        }
        if let Some((output, cells)) = self.histogram.filter(|_| !answers.release.histogram.is_empty()) {
            begin(&output);
            outcomes.push(output.write(|out| csv::write(out, &answers.histogram(&cells), &[])));
        }
        if let Some(output) = self.plot {
            begin(&output);
            let svg = plot::answers(answers, output.name());
            outcomes.push(svg.and_then(|svg| output.write_bytes(svg.as_bytes())));
        }
        if let Some((output, records)) = self.synthetic.and_then(|file| file.output).zip(answers.synthetic())
        {
            begin(&output);
            is_delivered |= output.is_stdout();
            outcomes.push(output.write(|out| records.write_csv(out)));
        }
        report.is_delivered = is_delivered;
        outcomes.into_iter().for_each(|outcome| report.note_outcome(outcome));
    }
}

/// The core refuses this too, but only once there is a plan.
pub(super) fn check_whole_total(options: &Options) -> Result<()> {
    let estimating = options.estimating();
    match estimating.total {
        Some(total) if estimating.projection == Projection::Whole && total > MAX_WHOLE_RECORDS => {
            let [total, limit] = [total, MAX_WHOLE_RECORDS].map(grouped);
            let cause = format!("--total is {total}, and --projection whole holds at most {limit} records");
            Err(Error::new(ErrorKind::TooLarge, cause).with_fix("use --projection nearest"))
        }
        _ => Ok(()),
    }
}

fn check_histogram(labels: &Labels, options: &Options) -> Result<()> {
    if options.estimating().projection == Projection::None {
        return Err(wrong(
            "--histogram writes what a projection fitted, and there is none",
            "add --projection nearest",
        ));
    }
    let cells: f64 = labels.axes().iter().map(|axis| f64::from(axis.size)).product();
    if cells > MAX_FITTED_CELLS as f64 {
        let limit = grouped(MAX_FITTED_CELLS as u64);
        let cause = format!("the histogram has {} cells, and the limit is {limit}", number(cells));
        let fix = "leave out --histogram, use fewer columns, or list records with --projection whole --synthetic FILE";
        return Err(Error::new(ErrorKind::TooLarge, cause).with_fix(fix));
    }
    Ok(())
}
