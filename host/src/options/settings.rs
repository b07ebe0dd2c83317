//! What the options mean to each stage.

use std::io::Read;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use geodp::{Contributions, EstimateOptions, MeasureOptions, Neighbours, PlanOptions};

use super::Options;
use crate::domain::Domain;
use crate::error::{InFile, Result, wrong};
use crate::read::read_matrix;
use crate::text::{Format, decode};
use crate::workload::Matrix;

impl Options {
    /// The limit on each person's records, which an id column enforces.
    pub(crate) fn stated_limit(&self) -> Result<Contributions> {
        self.limit(self.id_column.is_some())
    }

    pub(crate) fn limit(&self, is_enforced: bool) -> Result<Contributions> {
        let make = if is_enforced { Contributions::enforced } else { Contributions::assumed };
        let whole = make(self.contributions.unwrap_or(1))?;
        Ok(whole.with_min_gap(self.min_gap.unwrap_or(0)).with_per_cell(self.per_cell.unwrap_or(0)))
    }

    /// Whether `--per-cell` is given, and is not what this limit has.
    pub(crate) fn states_other_per_cell(&self, limit: Contributions) -> bool {
        self.per_cell.is_some_and(|stated| limit.with_per_cell(stated) != limit)
    }

    /// The limit on one data set. Where records keep a gap, a stream's step holds at most one of a person's.
    pub(crate) fn limit_in_step(&self) -> Result<Contributions> {
        match self.min_gap {
            Some(_) => Self { contributions: None, ..self.clone() }.stated_limit(),
            None => self.stated_limit(),
        }
    }

    /// The same, or with `--prepared` a device's. That has no ids, and may drop events only if they are all one person's.
    pub(crate) fn expected_limit(&self) -> Result<Contributions> {
        if self.prepared { self.limit(self.one_person) } else { self.stated_limit() }
    }

    /// A prepared plan's noise is always timing-safe.
    pub(crate) fn device_adds_noise(&self) -> bool {
        self.prepared && !self.for_shares
    }

    pub(crate) fn neighbours(&self) -> Neighbours {
        self.neighbours.unwrap_or_default()
    }

    pub(crate) fn measuring(&self) -> MeasureOptions<'static> {
        let mut measuring = MeasureOptions::default();
        measuring.neighbours = self.neighbours();
        measuring.timing_safe = self.timing_safe;
        measuring
    }

    pub(crate) fn planning(&self) -> PlanOptions<'static> {
        let mut planning = PlanOptions::DEFAULT;
        planning.method = self.method.unwrap_or(planning.method);
        planning.objective = self.objective.unwrap_or(planning.objective);
        planning.copies = self.copies.unwrap_or(planning.copies);
        planning.max_plan_bytes = self.max_plan_bytes;
        planning.neighbours = self.neighbours();
        planning.timing_safe = self.timing_safe || self.device_adds_noise();
        planning.max_records = self.total.or(self.max_records);
        planning.allow_unproven = self.allow_unproven;
        planning.steps = self.steps;
        planning.window = self.window;
        planning.contributions = self.limit(false).unwrap_or(planning.contributions);
        planning
    }

    pub(crate) fn estimating(&self) -> EstimateOptions {
        let mut estimating = EstimateOptions::default();
        estimating.projection = self.projection;
        estimating.max_records = self.max_records;
        estimating.total = self.total;
        estimating.max_iterations = self.max_iterations;
        estimating.simultaneous = self.simultaneous;
        estimating
    }

    pub(crate) fn format(&self) -> Format {
        let &Self { delimiter, decimal, encoding, escape, header, row_labels, skip_rows, blank_rows, .. } =
            self;
        let may_be_empty = self.steps.is_some();
        let sheet = self.sheet.clone();
        Format {
            delimiter,
            decimal,
            encoding,
            escape,
            header,
            row_labels,
            skip_rows,
            sheet,
            blank_rows,
            may_be_empty,
        }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get), usize::from)
    }

    /// The domain, if there is one. Its file joins `inputs`.
    pub(crate) fn read_domain(&self, inputs: &mut Vec<PathBuf>) -> Result<Option<Domain>> {
        inputs.extend(self.domain.clone());
        match (&self.domain, &self.domain_text) {
            (Some(_), Some(_)) => Err(wrong("there are two domains", "give it as text or with --domain")),
            (Some(path), None) => Domain::read(path, &self.format()).map(Some),
            (None, text) => text.as_deref().map(Domain::from_json).transpose(),
        }
    }

    pub(crate) fn has_file(&self, name: &Path) -> bool {
        self.files.contains_key(name)
    }

    /// The bytes of this name: in memory, or else a file, which joins `inputs`.
    pub(crate) fn open_file(
        &self,
        name: &Path,
        inputs: &mut Vec<PathBuf>,
    ) -> Result<Box<dyn Read + Send + '_>> {
        if let Some(bytes) = self.files.get(name) {
            return Ok(Box::new(&bytes[..]));
        }
        inputs.push(name.to_owned());
        decode::open(name).in_file(name)
    }

    /// The matrix of this name: one in memory, or else a file, which joins `inputs`.
    pub(crate) fn read_matrix(&self, name: &Path, inputs: &mut Vec<PathBuf>) -> Result<Matrix> {
        if let Some(matrix) = self.matrices.get(name) {
            return Ok(Matrix::clone(matrix));
        }
        inputs.push(name.to_owned());
        read_matrix(name, &self.format())
    }
}
