//! TRUSTED: charging `--ledger` for a measurement, before anyone sees it.

use std::path::Path;

use geodp::{Contributions, Guarantee, Ledger, Measurement, Share, Strategy};

use crate::error::{InFile, Result, quoted, wrong};
use crate::ledger::{Access, Checked, Listed};
use crate::options::{Level, Options, Remark};
use crate::report::Promise;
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
    strategy: &Strategy,
    remarks: &mut Vec<Remark>,
    options: &Options,
) -> Result<Paid> {
    let measurement = Measurement::open(&fresh)?;
    let tag = measurement.tag();
    let ledger = options.open_ledger(path, Access::Charge)?.check(|entry| entry.tag() == tag)?;
    if let Some(earlier) = ledger.listed.first() {
        let stored = stored_for(&measurement, &ledger, earlier)?;
        let receipt = Receipt { cost: earlier.entry.cost, balance: earlier.balance };
        let warning = format!(
            "the tag {} was paid for at {}, so this is that release again; the data given now was not used, and nothing was charged",
            quoted(&String::from_utf8_lossy(tag)),
            timestamp(earlier.entry.time),
        );
        // A listener may be slow, or may open the ledger itself.
        drop(ledger);
        options.remark(Remark::new(Level::Warning, warning), remarks);
        return Ok(Paid { measurement: stored, receipt: Some(receipt) });
    }
    let guarantee = measurement.guarantee();
    let cost = affordable_cost(&ledger.balance(), &guarantee, strategy, options)?;
    let mut details = Promise::from(guarantee).to_json();
    details.extend(options.estimating().total.map(|total| ("beside_total".to_owned(), total.into())));
    let details = serde_json::Value::from(details).to_string();
    // Nobody can know a random tag ahead, so no retry could ask for that measurement.
    let kept = if options.tag.is_some() { &fresh[..] } else { &[] };
    let balance = ledger.charge(cost, measurement.plan_hash(), tag, details.as_bytes(), kept)?;
    let receipt = Receipt { cost, balance };
    options.remark(Remark::new(Level::Note, format!("ledger: {}.", receipt.sentence())), remarks);
    Ok(Paid { measurement: fresh, receipt: Some(receipt) })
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
        let terms = estimate_options(own.loss, own.neighbours, own.contributions.limit());
        return Err(taken(&format!("with another guarantee, at {terms}")));
    }
    Ok(stored)
}
