//! What a server does: summing its shares, listing them, and saving the sum.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::keys::secret_key;
use super::share::check_shareable;
use crate::error::{Error, InFile, Result, wrong};
use crate::files::{Content, Files, Output};
use crate::fleet::{Intake, List, Period, Rules, SavedSum, Sum, write_list};
use crate::options::{Level, Options, Remark, Step, server_name};
use crate::plan::Plan;
use crate::read::{Rejections, ReportReader};
use crate::report::json::{Object, object};
use crate::report::words::{grouped, hex};
use crate::report::{Body, Report, rejections};
use crate::text::decode;

/// One server's sum of a fleet's shares, for one plan and period. No device is ever in it twice.
///
/// A share that does not belong is left out and counted, and is no error. After an error the sum is still sound.
pub struct ServerSum {
    /// `None` once it is measured.
    intake: Option<Intake>,
    options: Options,
    pub(super) inputs: Vec<PathBuf>,
}

impl ServerSum {
    /// No reports yet. It reads `--period`, and any `--key`, `--only`, `--contributions` and `--server`.
    ///
    /// The period may be left out if a saved sum is added first.
    pub fn new(plan: &Plan, options: &Options) -> Result<Self> {
        check_shareable(plan)?;
        if options.per_cell.is_some() {
            return Err(wrong(
                "a server cannot see how a person's records are spread",
                "leave out --per-cell",
            ));
        }
        let mut inputs = plan.origin.inputs.clone();
        let period = options.period.as_deref().map(Period::new).transpose()?;
        let key = secret_key(options, &mut inputs)?;
        let mut only = None;
        for path in &options.only {
            options.stage("reading the list");
            only = Some(List::read(options.open_file(path, &mut inputs)?, only.as_ref()).in_file(path)?);
        }
        let rules = Rules { period, server: options.server, limit: options.contributions, key, only };
        Ok(Self { intake: Some(Intake::new(plan, rules)?), options: options.clone(), inputs })
    }

    /// Adds the shares in these bytes: one, or any number end to end.
    pub fn add_shares(&mut self, mut bytes: &[u8]) -> Result<()> {
        self.reading(|reader, intake| reader.read(&mut bytes, Path::new(""), intake))
    }

    /// Adds the shares in these files and below these folders; `-` is standard input.
    pub fn add_share_files(&mut self, paths: &[impl AsRef<Path>]) -> Result<()> {
        let paths = paths.iter().map(AsRef::as_ref);
        paths
            .clone()
            .filter(|&path| path != Path::new("-"))
            .try_for_each(|path| path.metadata().map(drop).in_file(path))?;
        self.inputs.extend(paths.clone().map(Path::to_owned));
        self.reading(|reader, intake| paths.into_iter().try_for_each(|path| reader.read_path(path, intake)))
    }

    /// Adds a saved sum of other devices, for the same plan, period and server.
    pub fn add_sum(&mut self, mut saved: &[u8]) -> Result<()> {
        self.merge(&mut saved)
    }

    /// Adds the sum in a file, as `--tally` does.
    pub fn add_sum_file(&mut self, path: &Path) -> Result<()> {
        self.options.stage("reading sums");
        self.inputs.push(path.to_owned());
        self.merge(&mut decode::open(path).in_file(path)?).in_file(path)
    }

    /// The sum as [`Report::saved`], and its list of reports as the [`Report::part`] `list`. More can be added afterwards.
    ///
    /// With `-o` or `--list`, only those files are written. Keep the sum from the other server: with theirs, it is the counts.
    pub fn save(&mut self, options: &Options) -> Result<Report> {
        let outputs = ServerFiles::open(Files::beside(&self.inputs), options)?;
        self.save_to(outputs, options)
    }

    pub(super) fn save_to(&mut self, outputs: ServerFiles, options: &Options) -> Result<Report> {
        let limit = self.intake()?.limit();
        let (sum, left_out) = self.outcome()?;
        let mut report = Report::new(facts(sum, &left_out), Body::Text(String::new()));
        report.fields.extend(object! { "contributions": limit.unwrap_or(1).max(sum.declared()) });
        report.is_delivered = outputs.sum.iter().chain(&outputs.list).any(Output::is_stdout);
        options.stage("writing");
        if outputs.sum.is_none() && outputs.list.is_none() {
            let mut list = Vec::new();
            write_list(sum, &mut list).and_then(|()| SavedSum::write(sum, limit, &mut *report.saved))?;
            report.parts.push(("list", list.into()));
        }
        outputs.sum.map(|output| output.write(|out| SavedSum::write(sum, limit, out))).transpose()?;
        outputs.list.map(|output| output.write(|out| write_list(sum, out))).transpose()?;
        let on_limit = (sum.declared() > limit.unwrap_or(1))
            .then(|| Remark::new(Level::Warning, over_limit(sum, limit.unwrap_or(1)).to_string()));
        for remark in [coverage_note(sum)].into_iter().chain(rejections::warning(&left_out)).chain(on_limit) {
            options.remark(remark, &mut report.remarks);
        }
        Ok(report)
    }

    fn merge(&mut self, source: &mut dyn Read) -> Result<()> {
        self.intake()?.merge(SavedSum::read(source)?)
    }

    fn reading(&mut self, read: impl FnOnce(&mut ReportReader, &mut Intake) -> Result<()>) -> Result<()> {
        let intake = self.intake.as_mut().ok_or_else(measured)?;
        intake.period()?;
        let proceed =
            || self.options.proceed(Step { stage: "reading shares", fraction: None, is_private: false });
        read(&mut ReportReader::new(&proceed), intake)
    }

    pub(super) fn intake(&mut self) -> Result<&mut Intake> {
        self.intake.as_mut().ok_or_else(measured)
    }

    pub(super) fn outcome(&mut self) -> Result<(&mut Sum, Rejections)> {
        match self.intake()?.outcome()? {
            (Some(sum), left_out) => Ok((sum, left_out)),
            (None, left_out) if left_out.total() == 0 => {
                Err(wrong("there are no shares", "give the files or folders that hold them"))
            }
            (None, left_out) => Err(wrong(
                format!("no report counts: {}", rejections::phrase(&left_out)),
                "check the plan and --period, and any --key, --only or --contributions",
            )),
        }
    }

    pub(super) fn ledger_at_start(&self) -> Option<&Path> {
        self.options.ledger.as_deref()
    }

    /// Wipes the counts.
    pub(super) fn consume(&mut self) {
        self.intake = None;
    }
}

fn measured() -> Error {
    wrong("this sum was already measured", "use that half again")
}

/// What is public of a sum.
pub(super) fn facts(sum: &Sum, left_out: &Rejections) -> Object {
    let mut fields = object! {
        "plan_hash": hex(sum.plan().strategy().hash()),
        "server": server_name(sum.server()),
        "period": sum.period().name(),
        "report_set": format!("{:016x}", sum.report_set()),
    };
    fields.extend(rejections::to_json(sum.reports(), left_out));
    fields
}

pub(super) fn coverage_note(sum: &Sum) -> Remark {
    let note = format!(
        "note: server {} has {} report{}, the set {:016x}; the other server must measure the same set",
        server_name(sum.server()).to_uppercase(),
        grouped(sum.reports()),
        if sum.reports() == 1 { "" } else { "s" },
        sum.report_set()
    );
    Remark::new(Level::Note, note)
}

pub(super) fn over_limit(sum: &Sum, limit: u32) -> Error {
    let declared = sum.declared();
    wrong(
        format!("a share declares up to {declared} rows a person, and this server's limit is {limit}"),
        format!(
            "measure with --contributions {declared}, or sum the shares with --contributions {limit} to leave such ones out"
        ),
    )
}

/// Every destination of `tally`, known to be writable.
pub struct ServerFiles {
    sum: Option<Output>,
    list: Option<Output>,
}

impl ServerFiles {
    pub fn open(mut files: Files, options: &Options) -> Result<Self> {
        let sum = files.optional_output(options.output.as_ref(), Content::PrivateBinary)?;
        let list = files.optional_output(options.list.as_ref(), Content::Report)?;
        if [&sum, &list].into_iter().all(|output| output.as_ref().is_some_and(Output::is_stdout)) {
            return Err(wrong(
                "the sum and the list would both go to standard output",
                "name a file for one",
            ));
        }
        Ok(Self { sum, list })
    }
}
