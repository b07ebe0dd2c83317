//! Sequences of C calls in any order, with odd arguments, and buffers that are misaligned or a byte short.
#![no_main]

use std::ffi::c_void;
use std::mem::zeroed;
use std::ptr::null_mut;

use geodp_capi::*;

const REALS: [f64; 12] = [1.0, 0.0, 2.0, -1.0, 0.5, 1e-6, 0.1, 7.25, 1e-200, 1e100, 1e5, f64::NAN];

unsafe extern "C" fn entropy(_: *mut c_void, bytes: *mut u8, size: usize) -> i32 {
    // SAFETY: geodp passes a buffer of this size.
    (0..size).for_each(|index| unsafe { *bytes.add(index) = index as u8 });
    0
}

struct Caller<'a> {
    input: std::slice::Iter<'a, u8>,
    /// Kept to the end, since handles borrow them.
    buffers: Vec<Vec<u8>>,
}

impl Caller<'_> {
    fn below(&mut self, bound: usize) -> usize {
        self.input.next().map_or(0, |&byte| usize::from(byte) % bound)
    }

    /// Returns whether the buffer is whole too: then no call may say that it is too small.
    fn buffer(&mut self, size: u64) -> (*mut c_void, usize, bool) {
        let given = size.min(1 << 28).saturating_sub(u64::from(self.below(16) == 15)) as usize;
        self.buffers.push(vec![0; given + 1]);
        (self.buffers.last_mut().unwrap()[1..].as_mut_ptr().cast(), given, given as u64 == size)
    }
}

/// # Safety
/// Every pointer passed is to a live handle, or to a buffer of the size that goes with it.
unsafe fn exercise(input: &[u8]) {
    let mut caller = Caller { input: input.iter(), buffers: Vec::new() };
    let check = |status: i32, whole: bool| assert!(!(whole && status == GEODP_BUFFER_TOO_SMALL));
    unsafe {
        let (mut options, mut workload, mut plan, mut tally, mut estimator) =
            (zeroed(), zeroed(), zeroed(), zeroed(), zeroed());
        let (mut sizes, mut measurement, mut needed, mut scratch) = (vec![1u32], (null_mut(), 0, true), 0, 0);
        geodp_options_init(Some(&mut options));
        geodp_options_set_entropy(Some(&mut options), Some(entropy), null_mut(), None);
        for _ in 0..input.len().min(24) {
            let _: i32 = match caller.below(12) {
                0 => geodp_options_set_real(
                    Some(&mut options),
                    caller.below(5) as i32,
                    REALS[caller.below(12)],
                    None,
                ),
                1 => geodp_options_set_integer(
                    Some(&mut options),
                    caller.below(17) as i32,
                    caller.below(8) as u64,
                    None,
                ),
                2 => {
                    sizes = (0..=caller.below(2)).map(|_| caller.below(5) as u32).collect();
                    let (memory, size, _) = caller.buffer(4096);
                    geodp_workload_init(Some(&mut workload), sizes.as_ptr(), sizes.len(), memory, size, None)
                }
                3 => {
                    let entries: Vec<f64> = (0..12).map(|_| REALS[caller.below(12)]).collect();
                    let factor = |(axis, &size): (usize, &u32)| geodp_factor {
                        kind: caller.below(7) as i32,
                        axis: axis as u32,
                        entries: entries.as_ptr(),
                        rows: caller.below(4),
                        columns: size as usize,
                    };
                    let factors: Vec<_> = sizes.iter().enumerate().map(factor).collect();
                    let (weight, weights) = (REALS[caller.below(12)], caller.below(4));
                    geodp_workload_add_weighted(
                        Some(&mut workload),
                        factors.as_ptr(),
                        factors.len(),
                        weight,
                        entries.as_ptr(),
                        weights,
                        None,
                    )
                }
                4 => geodp_workload_add_marginals(Some(&mut workload), caller.below(4), 1.0, None),
                5 => {
                    geodp_workload_finish(Some(&mut workload), None);
                    geodp_plan_make_size(
                        Some(&workload),
                        Some(&options),
                        Some(&mut needed),
                        Some(&mut scratch),
                        None,
                    );
                    let (memory, work) = (caller.buffer(needed), caller.buffer(scratch));
                    check(
                        geodp_plan_make(
                            Some(&mut plan),
                            Some(&workload),
                            Some(&options),
                            memory.0,
                            memory.1,
                            work.0,
                            work.1,
                            None,
                        ),
                        memory.2 && work.2,
                    );
                    0
                }
                6 => {
                    let (memory, size, _) = caller.buffer(geodp_tally_size(Some(&plan)));
                    geodp_tally_init(Some(&mut tally), Some(&plan), Some(&options), memory, size, None)
                }
                7 => {
                    let bins = [caller.below(5) as u32, caller.below(5) as u32];
                    geodp_tally_add(
                        Some(&mut tally),
                        bins.as_ptr(),
                        caller.below(3),
                        u64::MAX >> caller.below(64),
                        None,
                    )
                }
                8 => {
                    measurement = caller.buffer(geodp_measurement_size(Some(&plan)));
                    let (work, size, _) = caller.buffer(geodp_measure_unproven_size(Some(&plan)));
                    geodp_measure_unproven(
                        Some(&mut tally),
                        Some(&options),
                        measurement.0,
                        measurement.1,
                        work,
                        size,
                        None,
                    )
                }
                9 => {
                    let (memory, size, _) = caller.buffer(geodp_estimator_size(Some(&plan)));
                    geodp_estimator_init(Some(&mut estimator), Some(&plan), memory, size, None);
                    geodp_estimator_add(Some(&mut estimator), measurement.0, measurement.1, None)
                }
                10 => {
                    let mut facts = zeroed();
                    geodp_plan_describe(Some(&plan), Some(&mut facts), None);
                    let mut values = vec![0.0; geodp_fact(Some(&facts), GEODP_FACT_QUERIES) as usize];
                    let answers =
                        geodp_answers { queries: values.len(), answers: values.as_mut_ptr(), ..zeroed() };
                    geodp_estimate_size(Some(&plan), Some(&options), Some(&mut scratch), None);
                    let (work, size, _) = caller.buffer(scratch);
                    geodp_estimate(
                        Some(&estimator),
                        Some(&options),
                        Some(&answers),
                        Some(&mut facts),
                        work,
                        size,
                        None,
                    )
                }
                _ => {
                    let (mut saved, mut size) = (std::ptr::null(), 0);
                    if geodp_tally_save(Some(&mut tally), Some(&mut saved), Some(&mut size), None) != GEODP_OK
                    {
                        continue;
                    }
                    let copy = std::slice::from_raw_parts(saved, size).to_vec();
                    geodp_tally_merge(
                        Some(&mut tally),
                        copy.as_ptr().cast(),
                        size,
                        caller.below(3) as i32,
                        None,
                    )
                }
            };
        }
    }
}

// SAFETY: see `exercise`.
libfuzzer_sys::fuzz_target!(|input: &[u8]| unsafe { exercise(input) });
