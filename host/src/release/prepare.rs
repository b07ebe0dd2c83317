//! TRUSTED: a plan made ready for a device, with its budget, its limit and its binning built in.

use geodp::{PrepareOptions, PrivacyLoss, Span};

use crate::domain::{Column, Readings};
use crate::error::{Result, listed, quoted, wrong};
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::records::OnInvalid;
use crate::report::Prepared;
use crate::report::ledger::Receipt;
use crate::report::words::grouped;
use crate::workload::Labels;

/// What `--prepared` can refuse before there is a plan.
pub(super) fn check_preparing(options: &Options) -> Result<()> {
    if options.target_error.is_some() {
        let fix = "find it with --target-error first, and then pass it as --epsilon or --rho";
        return Err(wrong("--prepared builds a budget into the device, so the budget must be stated", fix));
    }
    if options.on_invalid == Some(OnInvalid::Error) {
        let cause = "a device never fails on a reading, so --prepared cannot take --on-invalid error";
        return Err(wrong(cause, "pass --on-invalid clamp or --on-invalid skip"));
    }
    options.loss().map(drop)
}

/// After [`check_preparing`]. `receipt` has the device's total, if it is to have one.
pub(super) fn prepare(
    plan: &Plan,
    loss: PrivacyLoss,
    receipt: Option<Receipt>,
    options: &Options,
    remarks: &mut Vec<Remark>,
) -> Result<Prepared> {
    let clamps = options.on_invalid != Some(OnInvalid::Skip);
    let axes: Vec<Readings> =
        (0..plan.labels.axes().len()).map(|axis| readings_of(&plan.labels, axis, clamps)).collect();
    let spans: Vec<&[Span]> = axes.iter().map(|readings| &readings.spans[..]).collect();
    let mut preparing = PrepareOptions::default();
    preparing.neighbours = options.neighbours();
    preparing.contributions = options.expected_limit()?;
    preparing.max_records = options.max_records;
    preparing.readings = &spans;
    preparing.ledger = receipt.map(|receipt| receipt.balance.terms()).transpose()?;
    let strategy = plan.strategy();
    let bytes = if options.for_shares {
        strategy
            .prepare_for_shares(&preparing, &mut vec![0; strategy.prepared_for_shares_size(&preparing)])?
            .to_vec()
    } else if plan.timeline()?.is_some() {
        let whole = plan.whole()?.view();
        whole
            .prepare_stream(loss, &preparing, &mut vec![0; whole.prepared_stream_size(&preparing)?])?
            .to_vec()
    } else {
        strategy.prepare(loss, &preparing, &mut vec![0; strategy.prepared_size(&preparing)])?.to_vec()
    };
    for (axis, readings) in axes.iter().enumerate() {
        if let Some(warning) = empty_bins_warning(&plan.labels, axis, readings) {
            options.remark(Remark::new(Level::Warning, warning), remarks);
        }
    }
    if let Some(limit) =
        options.max_plan_bytes.filter(|&limit| !options.for_shares && bytes.len() as u64 > limit)
    {
        let added = (bytes.len() - plan.whole()?.view().stripped_size()) as u64;
        let warning = format!(
            "the prepared plan has {} bytes: --max-plan-bytes {limit} bounds the stripped plan, and preparing added {}; \
             lower the limit by that much if the device has no more room",
            grouped(bytes.len() as u64),
            grouped(added),
        );
        options.remark(Remark::new(Level::Warning, warning), remarks);
    }
    if options.ledger.is_some() {
        let warning =
            "each device keeps a ledger of its own with this one's total, and none of them charges the file";
        options.remark(Remark::new(Level::Warning, warning), remarks);
    }
    let ledger = preparing.ledger.zip(receipt.map(|receipt| receipt.balance.fits(receipt.cost)));
    let is_stream = plan.timeline()?.is_some();
    Ok(Prepared {
        bytes,
        for_shares: options.for_shares,
        is_stream,
        axes,
        max_records: options.max_records,
        ledger,
    })
}

fn readings_of(labels: &Labels, axis: usize, clamps: bool) -> Readings {
    let size = labels.axes()[axis].size;
    match labels.columns(axis).collect::<Vec<_>>()[..] {
        [] if labels.domain().is_some() => Readings::ignored(),
        [] => Readings::of_column(&Column::codes(size), clamps),
        [column] => Readings::of_column(column, clamps),
        _ => Readings::of_cells(size),
    }
}

fn empty_bins_warning(labels: &Labels, axis: usize, readings: &Readings) -> Option<String> {
    const SHOWN: usize = 3;
    let column = labels.column(axis).filter(|_| !readings.empty_bins.is_empty())?;
    let shown: Vec<String> =
        readings.empty_bins.iter().take(SHOWN).map(|&bin| column.bin_label(bin)).collect();
    Some(format!(
        "a device's readings are 32-bit integers, and none falls in {} of the {} bins of {}, such as {}; \
         state the domain in the sensor's units",
        grouped(readings.empty_bins.len() as u64),
        grouped(column.size().into()),
        quoted(column.name()),
        listed(shown.iter().map(String::as_str)),
    ))
}
