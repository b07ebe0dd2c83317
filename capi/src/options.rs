//! Options by key, and their translation into the core's option structs.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use geodp::{
    Backend, Budget, Contributions, EstimateOptions, Guarantee, MeasureOptions, Measurement, Method,
    Neighbours, Objective, PlanOptions, PrivacyLoss, Projection, Strategy, Workspace,
};

use crate::call::{Call, Span};
use crate::callbacks::{Callback, geodp_entropy_fn, geodp_progress_fn};
use crate::handle::{Handle, store};
use crate::status::*;

/// Real. The budget's ε, from 1e-9 to 1e6. Alone, it asks for a pure guarantee. A budget has no default.
pub const GEODP_OPTION_EPSILON: i32 = 1;
/// Real. With ε, the budget's δ: at least 1e-60, and below 1.
pub const GEODP_OPTION_DELTA: i32 = 2;
/// Real. In place of ε and δ, a zero-concentrated budget, from 1e-18 to 1e12.
pub const GEODP_OPTION_RHO: i32 = 3;
/// Integer. A `GEODP_NEIGHBOURS_` value: which data sets must look alike.
pub const GEODP_OPTION_NEIGHBOURS: i32 = 4;
/// Integer. The most records that one person has; 1 by default. A tally takes it when it starts.
pub const GEODP_OPTION_CONTRIBUTIONS: i32 = 5;
/// Integer. 1 if you cut each person's records to that limit; 0, the default, if you only believe it.
pub const GEODP_OPTION_CONTRIBUTIONS_ENFORCED: i32 = 6;
/// Integer. 1 lets planning, releasing and simulating use samplers whose guarantee is only tested.
pub const GEODP_OPTION_ALLOW_UNPROVEN: i32 = 7;
/// Integer. A `GEODP_METHOD_` value, for planning.
pub const GEODP_OPTION_METHOD: i32 = 8;
/// Integer. A `GEODP_OBJECTIVE_` value, for planning.
pub const GEODP_OPTION_OBJECTIVE: i32 = 9;
/// Integer. Each answer is the median of this many runs that share the budget, from 1, the default, to 99.
pub const GEODP_OPTION_COPIES: i32 = 10;
/// Integer. A public bound on the number of records; none by default. A wrong one costs only accuracy.
pub const GEODP_OPTION_MAX_RECORDS: i32 = 11;
/// Integer. A `GEODP_PROJECTION_` value, for estimating.
pub const GEODP_OPTION_PROJECTION: i32 = 12;
/// Integer. The most iterations of a projection; by default, a limit that suits its size.
pub const GEODP_OPTION_MAX_ITERATIONS: i32 = 13;
/// Integer. 1 widens the intervals so that with 95% probability all of them cover their true answers.
pub const GEODP_OPTION_SIMULTANEOUS: i32 = 14;
/// Integer. A `GEODP_BACKEND_` value. It changes speed and scratch sizes, never privacy.
pub const GEODP_OPTION_BACKEND: i32 = 15;
/// Integer. Threads for the tuned back end, from 1, the default, to 1024.
pub const GEODP_OPTION_THREADS: i32 = 16;
/// Bytes, copied. A public name for a measurement, such as a device and a day; at most `GEODP_MAX_TAG`.
pub const GEODP_OPTION_TAG: i32 = 17;
/// Bytes, borrowed. Public notes that a new plan keeps, such as its domain. They are part of its hash.
pub const GEODP_OPTION_NOTES: i32 = 18;
/// Integer. 1 makes `geodp_discrepancy` search every set of columns too, of which there must be at most 20.
pub const GEODP_OPTION_EXACT: i32 = 19;
/// Integer. The most bytes that a new plan may take once stripped; no limit by default.
pub const GEODP_OPTION_MAX_PLAN_BYTES: i32 = 20;
/// Integer. 1 measures in a time that tells nothing of the noise, and plans for that: with Gaussian or Laplace noise.
pub const GEODP_OPTION_TIMING_SAFE: i32 = 21;
/// Integer. The exact number of records, if it is public already; none by default. Estimates match it, and report the
/// weaker guarantee that then holds.
pub const GEODP_OPTION_TOTAL: i32 = 22;
/// Integer. Makes a new plan a stream of this many steps, from 1 to 33,554,432, which answers on the records so far at each.
pub const GEODP_OPTION_STEPS: i32 = 23;
/// Integer. A new stream's answers count only this many of the latest steps; all of them by default.
pub const GEODP_OPTION_WINDOW: i32 = 24;
/// Integer. In a stream, one person's records are at least this many steps apart; 0 by default, so they may share a step.
/// Nothing checks it. Set it and the contributions for planning too, which tunes the noise to them.
pub const GEODP_OPTION_MIN_GAP: i32 = 25;
/// Integer. The most records that one person has in any one cell; 0 by default, for no such limit. It is enforced or
/// believed as the contributions are, and can lower Gaussian noise. Set both for planning too. Above 100 it is rounded
/// up to a power of two. Streams, prepared plans and shares do not use it, nor does firmware without the feature
/// `per-cell`.
pub const GEODP_OPTION_PER_CELL: i32 = 26;
/// Integer. 1 lets a projection take more scratch: to report `GEODP_FACT_MOVED`, and to fit many small tables on many cells far
/// faster. The sizes in a plan's header are without it. `GEODP_PROJECTION_WHOLE` always has it.
pub const GEODP_OPTION_ROOMY: i32 = 27;

/// With and without one person's records. The default.
pub const GEODP_NEIGHBOURS_ADD_REMOVE: i32 = 0;
/// With one person's records swapped for any others, or for none.
pub const GEODP_NEIGHBOURS_REPLACE: i32 = 1;

/// The least predicted error among the methods with a proof. The default.
pub const GEODP_METHOD_AUTO: i32 = 0;
/// The best Gaussian noise for the workload.
pub const GEODP_METHOD_GAUSSIAN: i32 = 1;
/// Noise for each block of the base decomposition.
pub const GEODP_METHOD_DECOMPOSITION: i32 = 2;
/// The same Gaussian noise on every query.
pub const GEODP_METHOD_SPHERICAL: i32 = 3;
/// The Hardt–Talwar recursion, for a pure ε.
pub const GEODP_METHOD_GENERALIZED_K_NORM: i32 = 4;
/// Noise shaped like the workload's columns, for a pure ε.
pub const GEODP_METHOD_K_NORM: i32 = 5;
/// Laplace noise on a strategy optimised for it.
pub const GEODP_METHOD_LAPLACE: i32 = 6;

/// Make the sum of the queries' variances small. The default.
pub const GEODP_OBJECTIVE_TOTAL: i32 = 0;
/// Make the largest of them small.
pub const GEODP_OBJECTIVE_WORST: i32 = 1;

/// Unbiased answers. The default.
pub const GEODP_PROJECTION_NONE: i32 = 0;
/// The large blocks of a decomposition, onto what the bound on the records allows.
pub const GEODP_PROJECTION_SPLIT: i32 = 1;
/// All answers, onto what the bound on the records allows.
pub const GEODP_PROJECTION_FULL: i32 = 2;
/// The nearest answers that a real histogram could give.
pub const GEODP_PROJECTION_NEAREST: i32 = 3;
/// The real histogram that fits best in the noise's own metric.
pub const GEODP_PROJECTION_LIKELIEST: i32 = 4;
/// The answers of one data set of whole records, on any number of cells. `geodp_estimate_records` gives the records too.
pub const GEODP_PROJECTION_WHOLE: i32 = 5;

/// Plain loops that never allocate, with the same sizes on every target. The default.
pub const GEODP_BACKEND_PORTABLE: i32 = 0;
/// SIMD and threads, on hosts only. Its thread pool and packing buffers allocate.
pub const GEODP_BACKEND_TUNED: i32 = 1;

/// The most bytes in a tag.
pub const GEODP_MAX_TAG: usize = 32;

/// The budget and every other choice. Each call reads the keys that concern it, so one set can serve a whole release.
/// Unlike other handles, it may be copied.
#[repr(C)]
pub struct geodp_options {
    opaque: [MaybeUninit<u8>; 512],
}

const KEYS: usize = 28;

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Default,
    Set,
    /// So that a caller who ignores the setter's status cannot go on with a weaker default.
    Refused,
}

#[repr(C, packed)]
pub(crate) struct Options {
    settings: [Setting; KEYS],
    /// An integer, the bits of a real, or the length of some bytes.
    values: [[u8; 8]; KEYS],
    tag: [u8; Measurement::MAX_TAG],
    notes: *const u8,
    entropy: Callback<geodp_entropy_fn>,
    progress: Callback<geodp_progress_fn>,
}

impl Handle for geodp_options {
    type State = Options;
    const TAG: [u8; 8] = *b"geodpOPT";
    const INVALID: &str = "these are not options: call geodp_options_init first";
    const COPYABLE: bool = true;
}

const WRONG_TYPE: Failure =
    Failure::invalid("this option has another type: use the setter that its comment names");

/// Starts with the defaults, and no budget.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_options_init(options: Option<&mut geodp_options>) {
    let context = core::ptr::null_mut();
    let defaults = Options {
        settings: [Setting::Default; _],
        values: [[0; _]; _],
        tag: [0; _],
        notes: core::ptr::null(),
        entropy: Callback { function: None, context },
        progress: Callback { function: None, context },
    };
    if let Some(options) = options {
        store(options, defaults);
    }
}

/// Sets a real option. After any setter refuses a value, calls with these options fail until that key is set again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_set_real(
    options: Option<&mut geodp_options>,
    key: i32,
    value: f64,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let loss = match key {
            GEODP_OPTION_EPSILON => Ok(PrivacyLoss::Pure { epsilon: value }),
            GEODP_OPTION_DELTA => Ok(PrivacyLoss::Approximate { epsilon: 1.0, delta: value }),
            GEODP_OPTION_RHO => Ok(PrivacyLoss::Zcdp { rho: value }),
            _ => Err(WRONG_TYPE),
        };
        let checked = loss.and_then(|loss| Ok(Budget::new(loss)?));
        call.get_mut(options)?.set(key, checked.map(|_| value.to_bits()))
    })
}

/// Sets an integer option.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_set_integer(
    options: Option<&mut geodp_options>,
    key: i32,
    value: u64,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| call.get_mut(options)?.set(key, check_integer(key, value).map(|()| value)))
}

fn check_integer(key: i32, value: u64) -> Result {
    let within = |least, most, message| ensure((least..=most).contains(&value), Failure::invalid(message));
    let one_of = |count: usize| within(0, count as u64 - 1, "this is not one of the option's named values");
    match key {
        GEODP_OPTION_NEIGHBOURS | GEODP_OPTION_OBJECTIVE => one_of(2),
        GEODP_OPTION_METHOD => one_of(Method::ALL.len()),
        GEODP_OPTION_PROJECTION => one_of(Projection::ALL.len()),
        GEODP_OPTION_BACKEND => {
            let missing = Failure::new(GEODP_UNSUPPORTED, "this build has only the portable back end");
            one_of(2).and(ensure(value == 0 || cfg!(feature = "tuned"), missing))
        }
        GEODP_OPTION_CONTRIBUTIONS_ENFORCED
        | GEODP_OPTION_ALLOW_UNPROVEN
        | GEODP_OPTION_SIMULTANEOUS
        | GEODP_OPTION_ROOMY
        | GEODP_OPTION_TIMING_SAFE
        | GEODP_OPTION_EXACT => within(0, 1, "this option is 0 or 1"),
        GEODP_OPTION_CONTRIBUTIONS | GEODP_OPTION_STEPS | GEODP_OPTION_WINDOW => {
            within(1, u32::MAX.into(), "contributions, steps and a window must be from 1 to 4294967295")
        }
        GEODP_OPTION_COPIES => within(1, 99, "copies must be from 1 to 99"),
        GEODP_OPTION_MAX_ITERATIONS | GEODP_OPTION_MIN_GAP | GEODP_OPTION_PER_CELL => within(
            0,
            u32::MAX.into(),
            "iterations, a gap and a limit for each cell must be at most 4294967295",
        ),
        GEODP_OPTION_THREADS => within(1, 1024, "threads must be from 1 to 1024"),
        GEODP_OPTION_MAX_RECORDS | GEODP_OPTION_MAX_PLAN_BYTES | GEODP_OPTION_TOTAL => Ok(()),
        _ => Err(WRONG_TYPE),
    }
}

/// Sets an option that is bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_set_bytes(
    options: Option<&mut geodp_options>,
    key: i32,
    bytes: *const c_void,
    size: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let options = call.get_mut(options)?;
        let kept = call.bytes(bytes, size).and_then(|bytes| {
            match key {
                GEODP_OPTION_TAG => {
                    ensure(
                        size <= GEODP_MAX_TAG,
                        Failure::invalid("a tag has at most 32 bytes: shorten it"),
                    )?;
                    options.tag.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
                }
                GEODP_OPTION_NOTES => options.notes = bytes.as_ptr(),
                _ => return Err(WRONG_TYPE),
            }
            Ok(size as u64)
        });
        options.set(key, kept)
    })
}

/// Sets the source of entropy. NULL, the default, is the operating system's generator; bare metal has none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_set_entropy(
    options: Option<&mut geodp_options>,
    function: geodp_entropy_fn,
    context: *mut c_void,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        call.get_mut(options).map(|options| options.entropy = Callback { function, context })
    })
}

/// Sets who hears of the progress of long calls, and can cancel them. NULL, the default, is nobody.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_set_progress(
    options: Option<&mut geodp_options>,
    function: geodp_progress_fn,
    context: *mut c_void,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        call.get_mut(options).map(|options| options.progress = Callback { function, context })
    })
}

/// Replaces the budget by one of `parts` equal shares, rounded so that their exact sum is at most the whole. With
/// a δ and many parts, `geodp_options_tight_split` gives far less noise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_options_split_budget(
    options: Option<&mut geodp_options>,
    parts: u32,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let options = call.get_mut(options)?;
        options
            .divide_budget(|whole, _| Ok(Budget::new(whole)?.split(parts)?.next().ok_or(NO_BUDGET)?.loss()))
    })
}

const NO_BUDGET: Failure =
    Failure::new(GEODP_INVALID_BUDGET, "set a budget: epsilon alone, epsilon with delta, or rho alone");

/// Those of ε, δ and ρ that a loss has, each with its one of `keys`.
pub(crate) fn parameters(loss: PrivacyLoss, keys: [i32; 3]) -> impl Iterator<Item = (i32, f64)> {
    let values = match loss {
        PrivacyLoss::Pure { epsilon } => [Some(epsilon), None, None],
        PrivacyLoss::Approximate { epsilon, delta } => [Some(epsilon), Some(delta), None],
        PrivacyLoss::Zcdp { rho } => [None, None, Some(rho)],
        _ => [None; 3],
    };
    keys.into_iter().zip(values).filter_map(|(key, value)| Some((key, value?)))
}

impl Call {
    /// Options that are fit for use.
    pub unsafe fn options<'o>(&mut self, options: Option<&'o geodp_options>) -> Result<&'o Options> {
        let options = crate::handle::peek(options)?;
        let refused =
            Failure::invalid("a setter refused one of these options: check its status, and set it again");
        ensure(!options.settings.contains(&Setting::Refused), refused)?;
        self.lend(Span::of(options), false).map(|()| options)
    }
}

impl Options {
    fn set(&mut self, key: i32, value: Result<u64>) -> Result {
        let unknown = Failure::new(GEODP_UNSUPPORTED, "this version of geodp has no option with that key");
        ensure((GEODP_OPTION_EPSILON..KEYS as i32).contains(&key), unknown)?;
        let (setting, slot) =
            self.settings.iter_mut().zip(&mut self.values).nth(key as usize).ok_or(unknown)?;
        *setting = Setting::Refused;
        (*slot, *setting) = (value?.to_ne_bytes(), Setting::Set);
        Ok(())
    }

    /// Replaces the budget by a part of it, which may be of another kind.
    pub fn divide_budget(
        &mut self,
        part_of: impl FnOnce(PrivacyLoss, &Self) -> Result<PrivacyLoss>,
    ) -> Result {
        let keys = [GEODP_OPTION_EPSILON, GEODP_OPTION_DELTA, GEODP_OPTION_RHO];
        let first =
            if self.integer(GEODP_OPTION_RHO).is_some() { GEODP_OPTION_RHO } else { GEODP_OPTION_EPSILON };
        let part = match part_of(self.loss()?, self) {
            Ok(part) => part,
            // The whole budget must not stay in place of a share.
            Err(refusal) => return self.set(first, Err(refusal)),
        };
        for (key, setting) in (0..).zip(&mut self.settings) {
            if keys.contains(&key) && *setting == Setting::Set {
                *setting = Setting::Default;
            }
        }
        parameters(part, keys).try_for_each(|(key, value)| self.set(key, Ok(value.to_bits())))
    }

    pub fn integer(&self, key: i32) -> Option<u64> {
        let (setting, value) = self.settings.iter().zip(&self.values).nth(key as usize)?;
        (*setting == Setting::Set).then_some(u64::from_ne_bytes(*value))
    }

    pub fn flag(&self, key: i32) -> bool {
        self.integer(key) == Some(1)
    }

    fn choice<T: Copy + Default>(&self, key: i32, all: &[T]) -> T {
        self.integer(key).and_then(|index| all.get(index as usize).copied()).unwrap_or_default()
    }

    pub fn loss(&self) -> Result<PrivacyLoss> {
        let real = |key| self.integer(key).map(f64::from_bits);
        match (real(GEODP_OPTION_EPSILON), real(GEODP_OPTION_DELTA), real(GEODP_OPTION_RHO)) {
            (Some(epsilon), None, None) => Ok(PrivacyLoss::Pure { epsilon }),
            (Some(epsilon), Some(delta), None) => Ok(PrivacyLoss::Approximate { epsilon, delta }),
            (None, None, Some(rho)) => Ok(PrivacyLoss::Zcdp { rho }),
            _ => Err(NO_BUDGET),
        }
    }

    pub fn neighbours(&self) -> Neighbours {
        self.choice(GEODP_OPTION_NEIGHBOURS, &[Neighbours::AddRemove, Neighbours::Replace])
    }

    pub fn contributions(&self) -> Result<Contributions> {
        let limit = self.integer(GEODP_OPTION_CONTRIBUTIONS).unwrap_or(1) as u32;
        let enforced = self.flag(GEODP_OPTION_CONTRIBUTIONS_ENFORCED);
        let whole = if enforced { Contributions::enforced(limit) } else { Contributions::assumed(limit) }?;
        Ok(whole.with_per_cell(self.integer(GEODP_OPTION_PER_CELL).unwrap_or(0) as u32))
    }

    /// For what may be a stream. A tally has no gap.
    pub fn contributions_with_gap(&self) -> Result<Contributions> {
        Ok(self.contributions()?.with_min_gap(self.integer(GEODP_OPTION_MIN_GAP).unwrap_or(0) as u32))
    }

    pub fn entropy(&self) -> Result<Callback<geodp_entropy_fn>> {
        let missing =
            Failure::new(GEODP_ENTROPY, "bare metal has no default entropy: call geodp_options_set_entropy");
        ensure(cfg!(feature = "std") || { self.entropy.function }.is_some(), missing).map(|()| self.entropy)
    }

    pub unsafe fn planning(&self, call: &mut Call) -> Result<PlanOptions<'_>> {
        let mut options = PlanOptions::DEFAULT;
        options.method = self.choice(GEODP_OPTION_METHOD, Method::ALL);
        options.objective = self.choice(GEODP_OPTION_OBJECTIVE, &[Objective::Total, Objective::Worst]);
        options.neighbours = self.neighbours();
        options.max_records = self.integer(GEODP_OPTION_TOTAL).or(self.integer(GEODP_OPTION_MAX_RECORDS));
        options.allow_unproven = self.flag(GEODP_OPTION_ALLOW_UNPROVEN);
        options.timing_safe = self.flag(GEODP_OPTION_TIMING_SAFE);
        options.copies = self.integer(GEODP_OPTION_COPIES).unwrap_or(1) as u32;
        options.max_plan_bytes = self.integer(GEODP_OPTION_MAX_PLAN_BYTES);
        options.steps = self.integer(GEODP_OPTION_STEPS).map(|steps| steps as u32);
        options.window = self.integer(GEODP_OPTION_WINDOW).map(|steps| steps as u32);
        options.contributions = self.contributions_with_gap()?;
        options.notes = call.input(self.notes, self.integer(GEODP_OPTION_NOTES).unwrap_or(0) as usize)?;
        Ok(options)
    }

    pub fn measuring(&self) -> MeasureOptions<'_> {
        let mut options = MeasureOptions::default();
        options.neighbours = self.neighbours();
        options.timing_safe = self.flag(GEODP_OPTION_TIMING_SAFE);
        options.tag =
            self.tag.get(..self.integer(GEODP_OPTION_TAG).unwrap_or(0) as usize).unwrap_or_default();
        options
    }

    /// What measuring with these options would promise.
    pub fn guarantee(&self, strategy: &Strategy) -> Result<Guarantee> {
        Ok(strategy.guarantee(self.loss()?, &self.measuring(), self.contributions_with_gap()?)?)
    }

    pub fn estimating(&self) -> EstimateOptions {
        let mut options = EstimateOptions::default();
        options.projection = self.choice(GEODP_OPTION_PROJECTION, Projection::ALL);
        options.max_records = self.integer(GEODP_OPTION_MAX_RECORDS);
        options.total = self.integer(GEODP_OPTION_TOTAL);
        options.max_iterations = self.integer(GEODP_OPTION_MAX_ITERATIONS).map(|most| most as u32);
        options.simultaneous = self.flag(GEODP_OPTION_SIMULTANEOUS);
        options.roomy = self.flag(GEODP_OPTION_ROOMY);
        options
    }

    pub fn backend(&self) -> Backend {
        #[cfg(feature = "tuned")]
        if self.flag(GEODP_OPTION_BACKEND) {
            return Backend::Tuned { threads: self.integer(GEODP_OPTION_THREADS).unwrap_or(1) as usize };
        }
        Backend::Portable
    }

    /// Runs a call of the core in `scratch`, with the chosen back end and progress callback.
    pub fn work<T>(
        &self,
        scratch: &mut [u8],
        run: impl FnOnce(&mut Workspace) -> geodp::Result<T>,
    ) -> Result<T> {
        let progress = self.progress;
        let monitor = |step| progress.tell(step);
        Ok(run(&mut Workspace::new(scratch).with_backend(self.backend()).with_monitor(&monitor))?)
    }
}
