//! TRUSTED: charging `--ledger` for a measurement, before anyone sees it.

use std::path::Path;

use geodp::{Contributions, Guarantee, Ledger, Measurement, Protect, Share, Strategy};

use crate::error::{InFile, Result, quoted, wrong};
use crate::ledger::{Access, Checked, Listed};
use crate::options::{Level, Options, Remark};
use crate::plan::Plan;
use crate::report::Promise;
use crate::report::json::Object;
use crate::report::ledger::{Receipt, shortfall, timestamp};
use crate::report::words::estimate_options;

/// A measurement that may be shown.
pub(super) struct Paid {
    pub measurement: Vec<u8>,
    pub receipt: Option<Receipt>,
}

/// Finds out early whether the ledger would refuse. It promises nothing, since another process may spend meanwhile.
pub(super) fn check_payable(strategy: &Strategy, limit: Contributions, options: &Options) -> Result<()> {
    let Some(path) = &options.ledger else { return Ok(()) };
    let guarantee = strategy.guarantee(options.loss_for(strategy, limit)?, &options.measuring(), limit)?;
    let ledger = options.open_ledger(path, Access::Charge)?;
    let affordable = affordable_cost(&ledger.balance(), &guarantee, strategy, options);
    let Err(refusal) = affordable else { return Ok(()) };
    // A retry is free, so it must get through a ledger that is used up.
    let tag = options.tag.as_deref().map(str::as_bytes);
    let is_retry = !ledger.check(|entry| Some(entry.tag()) == tag).in_file(path)?.listed.is_empty();
    if is_retry { Ok(()) } else { Err(refusal.in_file(path)) }
}

/// Gives back `fresh` once its charge is on the disk, or else the measurement that its tag has already paid for.
pub(super) fn pay(
    path: &Path,
    fresh: Vec<u8>,
    plan: &Plan,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Paid> {
    let measurement = Measurement::open(&fresh)?;
    let tag = measurement.tag();
    let ledger = options.open_ledger(path, Access::Charge)?.check(|entry| entry.tag() == tag)?;
    if let Some(earlier) = ledger.listed.first() {
        let stored = stored_for(&measurement, &ledger, earlier)?;
        let warning = format!(
            "the tag {} was paid for at {}, so this is that release again; the data given now was not used, and nothing was charged",
            quoted(&String::from_utf8_lossy(tag)),
            timestamp(earlier.entry.time),
        );
        return Ok(paid_before(ledger, stored, warning, remarks, options));
    }
    // Nobody can know a random tag ahead, so no retry could ask for that measurement.
    let kept = if options.tag.is_some() { &fresh[..] } else { &[] };
    let bill = Bill { guarantee: measurement.guarantee(), tag, kept, facts: Object::new() };
    let receipt = charge(ledger, bill, plan, remarks, options)?;
    Ok(Paid { measurement: fresh, receipt: Some(receipt) })
}

/// Gives back the measurement that the ledger's listed entry has paid for, with a warning that says so.
pub(super) fn paid_before(
    ledger: Checked,
    measurement: Vec<u8>,
    warning: String,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Paid {
    let receipt = ledger.listed.first().map(Receipt::from);
    // A listener may be slow, or may open the ledger itself.
    drop(ledger);
    options.remark(Remark::new(Level::Warning, warning), remarks);
    Paid { measurement, receipt }
}

/// What one release's entry holds.
pub(super) struct Bill<'a> {
    pub guarantee: Guarantee,
    pub tag: &'a [u8],
    /// The measurement, if a retry may ask for it.
    pub kept: &'a [u8],
    /// Whatever is to be said beside the guarantee.
    pub facts: Object,
}

/// Returns once the charge is on the disk.
pub(super) fn charge(
    ledger: Checked,
    bill: Bill,
    plan: &Plan,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Receipt> {
    let strategy = plan.strategy();
    let cost = affordable_cost(&ledger.balance(), &bill.guarantee, strategy, options)?;
    let promise = Promise::from(bill.guarantee).for_plan(plan)?;
    let covers = if promise.is_stream { " It pays for every step." } else { "" };
    let details = details(promise, bill.facts, options);
    let balance = ledger.charge(cost, strategy.hash(), bill.tag, details.as_bytes(), bill.kept)?;
    let receipt = Receipt { cost, balance };
    options.remark(Remark::new(Level::Note, format!("ledger: {}.{covers}", receipt.sentence())), remarks);
    Ok(receipt)
}

/// Charges for all of a stream's steps, unless its tag has paid already. Either way the charge is then on the disk.
pub(super) fn pay_for_stream(
    path: &Path,
    tag: &str,
    guarantee: &Guarantee,
    plan: &Plan,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Receipt> {
    let ledger = options.open_ledger(path, Access::Charge)?.check(|entry| entry.tag() == tag.as_bytes())?;
    if let Some(earlier) = ledger.listed.first() {
        // It keeps no measurement, but asking for one syncs the charge.
        return ledger.measurement(earlier).map(|_| earlier.into());
    }
    let bill = Bill { guarantee: *guarantee, tag: tag.as_bytes(), kept: &[], facts: Object::new() };
    let receipt = charge(ledger, bill, plan, remarks, options)?;
    if receipt.balance.terms()?.protect == Protect::Person {
        let caveat = "the ledger protects people only if each keeps to --contributions over the whole stream, \
                      which nothing checks across steps";
        options.remark(Remark::new(Level::Caveat, caveat), remarks);
    }
    Ok(receipt)
}

/// What a stream with this tag paid when it started, if it did.
pub(super) fn receipt_of_stream(path: &Path, tag: &str, options: &Options) -> Result<Option<Receipt>> {
    let ledger = options.open_ledger(path, Access::Read)?;
    let ledger = ledger.check(|entry| entry.tag() == tag.as_bytes()).in_file(path)?;
    Ok(ledger.listed.first().map(Receipt::from))
}

/// What an entry says of its release.
fn details(promise: Promise, facts: Object, options: &Options) -> String {
    let mut details = promise.to_json();
    details.extend(facts);
    details.extend(options.estimating().total.map(|total| ("beside_total".to_owned(), total.into())));
    serde_json::Value::from(details).to_string()
}

fn affordable_cost(
    balance: &Ledger,
    release: &Guarantee,
    strategy: &Strategy,
    options: &Options,
) -> Result<Share> {
    let cost = options.cost(balance.terms()?, release, strategy)?;
    match balance.fits(cost) {
        0 => Err(shortfall(balance, cost, strategy.noise_family())?),
        _ => Ok(cost),
    }
}

/// The earlier measurement with the same tag, if `fresh` asks for nothing else than it did.
fn stored_for(fresh: &Measurement, ledger: &Checked, earlier: &Listed) -> Result<Vec<u8>> {
    let taken = |how: &str| {
        let tag = quoted(&String::from_utf8_lossy(fresh.tag()));
        let cause = format!("the tag {tag} was used at {}, {how}", timestamp(earlier.entry.time));
        wrong(cause, "give a new release a new tag; a retry needs the same plan, budget and options")
    };
    if earlier.entry.plan_hash != *fresh.plan_hash() {
        return Err(taken("with another plan"));
    }
    let stored = ledger.measurement(earlier)?;
    if stored.is_empty() {
        return Err(taken("as a random one, whose measurement is not kept"));
    }
    let own = Measurement::open(&stored)?.guarantee();
    if own != fresh.guarantee() {
        let terms = estimate_options(own.loss, own.neighbours, own.contributions);
        return Err(taken(&format!("with another guarantee, at {terms}")));
    }
    Ok(stored)
}
