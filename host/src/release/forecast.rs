//! How accurate a release will be. Nothing here reads data.

use geodp::{Guarantee, Ledger, NoiseFamily, PrivacyLoss};

use super::answers::check_printable;
use super::curves::draw;
use super::margins::{least_budget, shortfall};
use super::prepare::{check_preparing, prepare};
use super::spend::{check_gap, check_one_release};
use super::stream::growth;
use super::target::{loss_for_error, size_of_loss};
use crate::error::{Result, wrong};
use crate::files::{Content, Files, Output};
use crate::ledger::Access;
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::comparison::Comparison;
use crate::report::json::{Object, object};
use crate::report::ledger::Receipt;
use crate::report::terms::Terms;
use crate::report::timeline::OverTime;
use crate::report::words::{budget_phrase, grouped, hex, number};
use crate::report::{Body, Prepared, Promise, Report, Summary, c_header, fleet, loss_json, plot};

impl Plan {
    /// The guarantee and the error at a budget, beside other methods. It writes any of the `plan` command's files.
    ///
    /// With `--prepared`, [`Report::saved`] is the prepared plan.
    pub fn inspect(&self, options: &Options) -> Result<Report> {
        forecast(self, ForecastFiles::open(Files::beside(&self.origin.inputs), options)?, options)
    }

    /// What the plan is for, which needs no budget: `plan_hash`, `axes` and `domain`, and for a whole plan `queries` and `method`.
    /// A publication adds its `title` and `tables`, and a stream its `steps`, `window` and `state_bytes`.
    pub fn describe(&self) -> Report {
        let domain = self.labels.domain().map(|domain| domain.to_value());
        let axes: Vec<u32> = self.strategy().axis_sizes().collect();
        let mut fields = object! { "plan_hash": hex(self.strategy().hash()), "axes": axes, "domain": domain };
        if let Ok(whole) = self.whole() {
            fields
                .extend(object! { "queries": self.labels.queries(), "method": whole.view().method().name() });
        }
        fields
            .extend(OverTime::of(self.strategy()).ok().flatten().map(OverTime::to_json).unwrap_or_default());
        if let Some(contents) = self.labels.contents() {
            fields.extend(object! { "title": contents.title, "tables": contents.tables });
        }
        Report { remarks: self.origin.remarks.clone(), ..Report::new(fields, Body::Text(String::new())) }
    }
}

/// Every destination, known to be writable.
pub(super) struct ForecastFiles {
    saved: Option<Output>,
    /// With what its names start with.
    header: Option<(Output, String)>,
    picture: Option<Output>,
}

impl ForecastFiles {
    pub fn open(mut files: Files, options: &Options) -> Result<Self> {
        if options.stripped && options.output.is_none() && options.emit_c.is_none() {
            return Err(wrong("--stripped has nothing to strip", "add --emit-c FILE or -o PLAN"));
        }
        if options.prepared {
            check_preparing(options)?;
        }
        let prefix = options
            .emit_c
            .as_ref()
            .map(|path| c_header::prefix(options.name.as_deref(), path))
            .transpose()?;
        Ok(Self {
            saved: files.optional_output(options.output.as_ref(), Content::Binary)?,
            header: files.optional_output(options.emit_c.as_ref(), Content::Report)?.zip(prefix),
            picture: options.plot.as_ref().map(|path| plot::open(&mut files, path)).transpose()?,
        })
    }

    fn has_stdout(&self) -> bool {
        let header = self.header.as_ref().map(|(output, _)| output);
        [self.saved.as_ref(), header, self.picture.as_ref()].into_iter().flatten().any(Output::is_stdout)
    }

    fn write(
        self,
        plan: &Plan,
        summary: &Summary,
        prepared: Option<&Prepared>,
        options: &Options,
    ) -> Result<()> {
        let svg = self.picture.as_ref().map(|_| match summary.over_time {
            Some(over_time) => growth::forecast(summary, &over_time.timeline),
            None => draw(plan, &summary.promise, options),
        });
        let svg = svg.transpose()?;
        let mut spare = vec![0; if options.stripped { summary.plan.stripped_size() } else { 0 }];
        let bytes = match prepared {
            Some(prepared) => &prepared.bytes,
            None if options.stripped => summary.plan.strip(&mut spare)?,
            None => plan.as_bytes(),
        };
        if let Some(output) = self.saved {
            // Beside a header, the saved plan is the one that estimates.
            output.write_bytes(if self.header.is_some() { plan.as_bytes() } else { bytes })?;
        }
        if let Some((output, prefix)) = self.header {
            output.write(|out| match prepared {
                Some(prepared) => prepared.write_header(out, &prefix, summary),
                None => c_header::write(out, &prefix, summary, bytes),
            })?;
        }
        self.picture.zip(svg).map_or(Ok(()), |(output, svg)| output.write_bytes(svg.as_bytes()))
    }
}

pub(super) fn forecast(plan: &Plan, outputs: ForecastFiles, options: &Options) -> Result<Report> {
    check_gap(plan, options)?;
    let guarantee = expected_guarantee(plan, options)?;
    let summary = Summary::forecast(plan, guarantee)?;
    let mut remarks = plan.origin.remarks.clone();
    if let Err(refusal) = check_printable(&plan.labels) {
        // A device that measures with its own copy cannot find this out.
        if options.stripped || options.prepared || options.emit_c.is_some() {
            return Err(refusal);
        }
        let warning = format!("this plan can be inspected, but not released: {refusal}");
        options.remark(Remark::new(Level::Caveat, warning), &mut remarks);
    }
    match shortfall(plan, &guarantee, options)? {
        Some(refusal) if options.require_margins => return Err(refusal),
        Some(miss) => options.remark(Remark::new(Level::Warning, miss.to_string()), &mut remarks),
        None => {}
    }
    let receipt = expected_receipt(plan, &guarantee, options)?;
    let prepared = options
        .prepared
        .then(|| prepare(plan, guarantee.loss, receipt, options, &mut remarks))
        .transpose()?;
    let (mut fields, text) = describe(plan, &summary, guarantee, receipt, prepared.as_ref(), options)?;
    if options.strategy {
        fields.extend(object! { "axis_order": plan.strategy().axis_order().collect::<Vec<_>>() });
    }
    let body = match options.strategy {
        true => Body::Strategy { text, plan: plan.clone(), guarantee },
        false => Body::Text(text),
    };
    let is_delivered = outputs.has_stdout();
    outputs.write(plan, &summary, prepared.as_ref(), options)?;
    let saved = prepared.map(|prepared| prepared.bytes).unwrap_or_default().into();
    Ok(Report { is_delivered, remarks, saved, ..Report::new(fields, body) })
}

/// What measuring would promise: here, or with `--prepared` on a device.
fn expected_guarantee(plan: &Plan, options: &Options) -> Result<Guarantee> {
    let limit = options.expected_limit()?;
    let has_margins = plan.labels.has_margins();
    let loss = if options.seeks_budget(has_margins) {
        let needs_gaussian = plan.strategy().noise_family() == NoiseFamily::Gaussian;
        settle(plan, options.starting_loss(needs_gaussian, has_margins)?, options)?
    } else {
        options.loss_for(plan.strategy(), limit)?
    };
    let mut measuring = options.measuring();
    measuring.timing_safe |= options.device_adds_noise();
    Ok(plan.strategy().guarantee(loss, &measuring, limit)?)
}

/// What a release would cost, beside the balance before it. A device starts with nothing spent.
fn expected_receipt(plan: &Plan, guarantee: &Guarantee, options: &Options) -> Result<Option<Receipt>> {
    let Some(terms) = options.terms()? else { return Ok(None) };
    let balance = match options.ledger.as_ref().filter(|_| !options.prepared) {
        Some(path) => options.open_ledger(path, Access::Read)?.balance(),
        None => Ledger::new(&terms)?,
    };
    Ok(Some(Receipt { cost: options.cost(terms, guarantee, plan.strategy())?, balance }))
}

/// The budget to report on: the one given, or the least that reaches `--target-error` and any margins.
pub(super) fn settle(plan: &Plan, like: PrivacyLoss, options: &Options) -> Result<PrivacyLoss> {
    let for_target = |target| loss_for_error(plan, target, like, options.stated_limit()?, options);
    let for_margins = plan.labels.has_margins().then(|| least_budget(plan, like, options));
    let needs =
        options.target_error.map(for_target).into_iter().chain(for_margins).collect::<Result<Vec<_>>>()?;
    Ok(needs.into_iter().max_by(|&a, &b| size_of_loss(a).total_cmp(&size_of_loss(b))).unwrap_or(like))
}

fn describe(
    plan: &Plan,
    summary: &Summary,
    guarantee: Guarantee,
    receipt: Option<Receipt>,
    prepared: Option<&Prepared>,
    options: &Options,
) -> Result<(Object, String)> {
    let loss = summary.promise.loss;
    let mut fields = summary.to_json();
    fields.extend(summary.over_time.map(OverTime::timeline_json).unwrap_or_default());
    let terms = Terms::forecast(plan, &guarantee, options)?;
    fields.extend(terms.to_json());
    let mut text = summary.to_text() + &terms.to_text();
    if let Some(target) = options.target_error {
        fields.extend(object! { "target_error": target });
        let margins = if plan.labels.has_margins() { ", with the margins," } else { "" };
        text = format!(
            "A standard error of {}{margins} takes {}.\n\n{text}",
            number(target),
            budget_phrase(loss)
        );
    }
    if plan.labels.has_margins() {
        let is_found = options.seeks_budget(true) && options.target_error.is_none();
        let least = if is_found { loss } else { least_budget(plan, loss, options)? };
        fields.extend(object! { "least_budget": loss_json(least) });
        text = format!("The margins take {}.\n\n{text}", budget_phrase(least));
    }
    if let Some(releases) = options.releases {
        let total = Promise::after(releases, guarantee, summary.plan.strategy())?.for_plan(plan)?;
        fields.extend(object! { "releases": releases, "total_guarantee": total.to_json() });
        text += &format!("\nOver {} releases, {}.\n", grouped(releases.into()), total.sentence());
    }
    if let Some(devices) = options.devices {
        check_one_release(Some(plan), options)?;
        fields.extend(fleet::to_json(summary, devices));
        text += &format!("\n{}", fleet::to_text(summary, devices));
    }
    if let Some(receipt) = receipt {
        fields.extend(receipt.to_json()?);
        text += &format!("\n{}\n", receipt.forecast()?);
    }
    if let Some(prepared) = prepared {
        fields.extend(prepared.to_json(summary.labels));
        text += &format!("\n{}", prepared.to_text(summary));
    }
    let comparison = Comparison::of(summary)?;
    fields.extend(comparison.to_json());
    Ok((fields, format!("{text}\n{}", comparison.to_text())))
}
