//! Running totals from a plan that is checked. On bare metal none of these calls can panic, but the one for a variance.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{Budget, Strategy, Stream};

use crate::call::{Call, Span, put, put_bytes};
use crate::facts::{GEODP_FACT_STEP, geodp_facts, tell};
use crate::handle::{Handle, alone, store, take};
use crate::journal::{geodp_journal, spans};
use crate::options::geodp_options;
use crate::plan::{geodp_plan, size_from_strategy};
use crate::status::*;
use crate::tally::geodp_tally;

/// Running totals that spend one budget over all of their steps. It borrows the plan's bytes and its memory, which holds its
/// secret state, and belongs to one thread at a time.
#[repr(C)]
pub struct geodp_stream {
    opaque: [MaybeUninit<u8>; 384],
}

pub(crate) struct Streaming {
    stream: Stream<'static>,
    plan: Span,
    memory: Span,
}

impl Handle for geodp_stream {
    type State = Streaming;
    const TAG: [u8; 8] = *b"geodpSTR";
    const INVALID: &str = "this is not a stream: call geodp_stream_start first, and do not move or copy it";

    fn borrows(streaming: &Streaming) -> (Span, Span) {
        (streaming.plan, streaming.memory)
    }
}

/// The memory that a stream needs, which is also its size when saved. It is 0 for a plan that cannot start one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.stream_size().unwrap_or(0) as u64)
}

/// Spends the options' budget on all the steps of a plan that was made with `GEODP_OPTION_STEPS`. Their contributions and
/// gap cover all the steps too. If the handle is in use, wipe it first. The same goes for `geodp_stream_resume`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_start(
    stream: Option<&mut geodp_stream>,
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let handle = call.fresh(stream)?;
        let options = call.options(options)?;
        let budget = Budget::new(options.loss()?)?;
        let contributions = options.contributions_with_gap()?;
        begin(call, handle, plan, (memory, memory_size), |strategy, memory| {
            Stream::start(strategy, budget, &options.measuring(), contributions, memory)
        })
    })
}

/// Goes on from the bytes of `geodp_stream_save`, of which `memory` is a copy, no longer. A refusal wipes that copy.
///
/// `options` may be NULL. Otherwise their budget, neighbours, contributions, gap and sampler must be those that the stream
/// was started with. Others give `GEODP_MISMATCH`, as does another plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_resume(
    stream: Option<&mut geodp_stream>,
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    memory: *mut c_void,
    memory_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let handle = call.fresh(stream)?;
        let options = options.map(|options| call.options(Some(options))).transpose()?;
        let terms = match options {
            Some(options) => Some((options.loss()?, options.measuring(), options.contributions_with_gap()?)),
            None => None,
        };
        begin(call, handle, plan, (memory, memory_size), |strategy, memory| {
            let stream = Stream::resume(strategy, memory)?;
            terms.map_or(Ok(()), |(loss, choices, limit)| stream.check_unchanged(loss, &choices, limit))?;
            Ok(stream)
        })
    })
}

unsafe fn begin(
    call: &mut Call,
    handle: &mut geodp_stream,
    plan: Option<&geodp_plan>,
    (memory, memory_size): (*mut c_void, usize),
    make: impl FnOnce(&Strategy<'static>, &'static mut [u8]) -> geodp::Result<Stream<'static>>,
) -> Result {
    let plan = call.get(plan)?;
    let buffer = call.memory(memory, memory_size)?;
    let memory = Span::of(buffer);
    store(handle, Streaming { stream: make(plan.strategy(), buffer)?, plan: Span::of(plan.bytes()), memory });
    Ok(())
}

/// The scratch that `geodp_stream_step` needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_step_size(plan: Option<&geodp_plan>) -> u64 {
    size_from_strategy(plan, |strategy| strategy.step_scratch_size() as u64)
}

/// Takes the next step, with a tally of its records alone. Of the options it reads only the source of entropy. If the
/// stream has a gap, a step has one record of a person at most, so a tally that enforces a higher limit is refused.
///
/// Success wipes the tally. After the plan's last step it gives `GEODP_EXHAUSTED`. Failure keeps the counts, never depends on
/// them, and leaves the step to be taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_step(
    stream: Option<&mut geodp_stream>,
    tally: Option<&mut geodp_tally>,
    options: Option<&geodp_options>,
    scratch: *mut c_void,
    scratch_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let streaming = call.get_mut(stream)?;
        let counting = call.get_mut(tally)?;
        let entropy = &mut call.options(options)?.entropy()?;
        Ok(streaming.stream.step(&mut counting.tally, entropy, call.memory(scratch, scratch_size)?)?)
    })
}

/// Points to the state as bytes to store. They lie in its memory, hold until it next changes, and are private data.
///
/// If the stream is to outlive the process, store them after each step, BEFORE anyone sees its output. Going on from an older
/// state, or from one state twice, voids the guarantee.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_save(
    stream: Option<&mut geodp_stream>,
    saved: Option<&mut *const u8>,
    saved_size: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| put_bytes(saved, saved_size, call.get_mut(stream)?.stream.save()?))
}

/// Stores the state in a journal: once before the first step, and then after each, BEFORE anyone sees its output. After a
/// reset, give what `geodp_journal_read` reads to `geodp_stream_resume`.
///
/// The first time, the journal must hold nothing, and its total is charged; with too little left that gives
/// `GEODP_EXHAUSTED`. Later it must hold the state that the stream last saved or went on from, or that gives `GEODP_MISMATCH`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_store(
    stream: Option<&mut geodp_stream>,
    journal: Option<&mut geodp_journal>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        alone(journal, |journal| {
            let [state, flash] = spans(journal);
            call.lend(state, true)?;
            call.lend(flash, false)?;
            Ok(journal.store_stream(&mut call.get_mut(stream)?.stream)?)
        })
    })
}

/// Writes the latest step's totals, as `geodp_measurement_size` bytes for an estimator. They are safe to publish, and asking
/// again gives the same values. Of the options it reads only the tag.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_output(
    stream: Option<&mut geodp_stream>,
    options: Option<&geodp_options>,
    measurement: *mut c_void,
    measurement_size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let streaming = call.get_mut(stream)?;
        let tag = call.options(options)?.measuring().tag;
        Ok(streaming.stream.output(tag, call.memory(measurement, measurement_size)?).map(drop)?)
    })
}

/// Reports the guarantee of all its steps together, and `GEODP_FACT_STEP`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_describe(
    stream: Option<&geodp_stream>,
    facts: Option<&mut geodp_facts>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let facts = call.fresh(facts)?;
        let stream = &call.get(stream)?.stream;
        tell(Some(facts), |facts| {
            facts.guarantee(stream.guarantee()).set(GEODP_FACT_STEP, stream.steps_taken())
        });
        Ok(())
    })
}

/// Erases the state in memory, and ends the stream. Does nothing if `stream` is not one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_stream_wipe(stream: Option<&mut geodp_stream>) {
    drop(stream.map(|stream| take(stream)));
}

/// For a stream's plan, the variance of any answer at this step, from 1, over its variance at the first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_variance_at(
    plan: Option<&geodp_plan>,
    step: u32,
    ratio: Option<&mut f64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let one_release =
            Failure::new(GEODP_UNSUPPORTED, "this plan is for one release: make it with GEODP_OPTION_STEPS");
        let timeline = call.get(plan)?.strategy().timeline()?.ok_or(one_release)?;
        ensure(
            (1..=timeline.steps()).contains(&step),
            Failure::invalid("a step is from 1 to the plan's steps"),
        )?;
        put(ratio, timeline.variance_at(step))
    })
}
