//! `tally` and `measure`: the steps that see private data.

use crate::Error;
use geodp::owned::Tally;
use geodp::rand_core::TryRng;
use geodp::{
    Budget, Contributions, MeasureOptions, Measurement, Neighbours, OsEntropy, PrivacyLoss, Strategy,
};
use serde_json::json;

use super::Context;
use crate::files::Content;
use crate::options as args;
use crate::release::input::Input;
use crate::release::source::{open_strategy, read_plan};
use crate::report::Promise;
use crate::report::words::{hex, limit_phrase};
use crate::stop::{InFile, Result, wrong};

pub fn tally(cx: &Context, args: &args::Tally) -> Result<()> {
    let (bytes, domain) = (read_plan(cx, &args.plan)?, args.reading.read_domain(&cx.files)?);
    let (strategy, labels) =
        open_strategy(&bytes, domain.as_ref(), !args.data.records.is_empty()).in_file(&args.plan)?;
    let input = Input::open(cx, &args.data, &args.reading, &labels)?;
    let output = cx.files.output(&args.output, Content::PrivateBinary)?;
    let prints = !output.is_stdout();

    let mut tally = input.tally(cx, &strategy, &labels)?;
    let contributions = tally.contributions();
    output.write_bytes(tally.save()?)?;
    cx.console.note(format_args!(
        "note: the tally holds exact counts, so guard it like the records; it allows for {}",
        limit_phrase(contributions)
    ));
    let object = json!({
        "plan_hash": hex(strategy.hash()),
        "contributions": contributions.limit(),
        "enforced": contributions.is_enforced(),
    });
    if prints { cx.print(&object, String::new) } else { Ok(()) }
}

pub fn measure(cx: &Context, args: &args::Measure) -> Result<()> {
    let (loss, neighbours) = (args.budget.loss()?, args.budget.neighbours);
    let tag = args.tag.clone().map_or_else(random_tag, Ok)?;
    if tag.len() > Measurement::MAX_TAG {
        let cause = format!("the tag has {} bytes, and the limit is {}", tag.len(), Measurement::MAX_TAG);
        return Err(wrong(cause, "shorten it"));
    }
    let (bytes, domain) = (read_plan(cx, &args.plan)?, args.reading.read_domain(&cx.files)?);
    let (strategy, labels) =
        open_strategy(&bytes, domain.as_ref(), !args.data.records.is_empty()).in_file(&args.plan)?;
    check_measurable(cx, &strategy, loss, neighbours, &args.data)?;
    let input = Input::open(cx, &args.data, &args.reading, &labels)?;
    let output = cx.files.output(&args.output, Content::Binary)?;
    let prints = !output.is_stdout();

    let measurement = spend(cx, input.tally(cx, &strategy, &labels)?, loss, neighbours, tag.as_bytes())?;
    let promise = Promise::from(Measurement::open(&measurement)?.guarantee());
    output.write_bytes(&measurement)?;
    promise.announce(&cx.console);
    let object = json!({ "plan_hash": hex(strategy.hash()), "tag": tag, "guarantee": promise.to_json() });
    if prints { cx.print(&object, String::new) } else { Ok(()) }
}

/// Finds out, before any record is read, whether measuring would be refused.
pub fn check_measurable(
    cx: &Context,
    strategy: &Strategy,
    loss: PrivacyLoss,
    neighbours: Neighbours,
    data: &args::Data,
) -> Result<()> {
    if !strategy.is_proven() && !cx.allow_unproven {
        let fix = "pass --allow-unproven to accept that, or make the plan again without it";
        return Err(wrong("this plan's sampler is unproven: its guarantee is only tested", fix));
    }
    let contributions = Contributions::assumed(data.contributions.unwrap_or(1))?;
    Ok(strategy.inspect(loss, neighbours, contributions)?.try_for_each(|block| block.map(drop))?)
}

/// The one place where the command draws private noise.
pub fn spend(
    cx: &Context,
    mut tally: Tally,
    loss: PrivacyLoss,
    neighbours: Neighbours,
    tag: &[u8],
) -> Result<Vec<u8>> {
    cx.console.stage("drawing noise");
    let (budget, mut options) = (Budget::new(loss)?, MeasureOptions::default());
    (options.neighbours, options.tag) = (neighbours, tag);
    Ok(if cx.allow_unproven {
        tally.measure_unproven(budget, &options, &mut OsEntropy)?
    } else {
        tally.measure(budget, &options, &mut OsEntropy)?
    })
}

fn random_tag() -> Result<String> {
    let mut bytes = [0; Measurement::MAX_TAG / 2];
    match OsEntropy.try_fill_bytes(&mut bytes) {
        Ok(()) => Ok(hex(&bytes)),
        Err(error) => Err(Error::failure(format!("the system's source of entropy failed: {error}")).into()),
    }
}
