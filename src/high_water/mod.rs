//! Holds every size function to the memory that is really used, over [many workloads](workloads).
//!
//! **Too small.** Each public call runs in buffers of exactly the stated sizes, and must succeed. Each routine inside it
//! is held to its own size by the [gauge](crate::linalg::gauge), so that slack elsewhere cannot hide a shortfall.
//!
//! **Far too large.** A size is stated before the work shows the rank, or which strategy wins, so one call may use
//! little of it. But among a function's largest calls, one must use [about half](most_ratio). [`limit`] also bounds
//! each public call.

mod survey;
mod workloads;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::string::String;
use std::sync::LazyLock;
use std::vec::Vec;
use std::{format, fs, thread};

use crate::linalg::gauge::{Readings, record};
use crate::testing::BACKENDS;
use survey::{LIMITED, Mark, Survey};

/// The calls that count as a function's largest state at least this fraction of the most that it ever states.
const LARGE: f64 = 1.0 / 16.0;

/// One of those must state no more than this many times what it uses.
fn most_ratio(name: &str) -> f64 {
    // These allow 8 bytes for each integer of a strategy, and the most facets that a body could have.
    let searched = ["auto", "decomposition", "generalized-k-norm", "k-norm"];
    if name.strip_prefix("plan_sizes: plan ").is_some_and(|method| searched.contains(&method)) {
        4.0
    } else if name.strip_prefix("plan_sizes: plan ") == Some(LIMITED) {
        // It allows for the usual plan, which at a low rank could fit and seldom does.
        10.0
    } else {
        2.0
    }
}

static SURVEYS: LazyLock<Vec<Survey>> = LazyLock::new(|| {
    let running: Vec<_> =
        BACKENDS.iter().map(|&backend| thread::spawn(move || Survey::of(backend))).collect();
    running.into_iter().map(|survey| survey.join().expect("a size is too small")).collect()
});

/// Only its sizes are held from above. The tuned back end takes its whole bound at once, whatever it then uses.
fn portable() -> &'static Survey {
    &SURVEYS[0]
}

/// No call states more than `factor` times what it uses, plus `extra` bytes.
struct Limit {
    factor: u64,
    extra: u64,
}

fn limit(mark: &Mark) -> Option<Limit> {
    const KIB: u64 = 1024;
    let (factor, extra) = match (mark.function, mark.variant) {
        ("tally_size" | "measurement_size" | "prepared_size" | "stripped_size", _) => (1, 0),
        ("stream_size" | "prepared_stream_size", _) => (1, 0),
        // Blocks that must agree allow for the most that any two steps of least squares could hold at once.
        ("accuracy_size", _) if mark.stated > 4 * KIB => (2, 0),
        ("WorkloadBuilder::size" | "accuracy_size" | "estimator_size" | "witness_basis_size", _) => (1, KIB),
        // Groups of terms allow for the most coordinates that blocks may share, before it is known what they do.
        ("plan_sizes", "laplace" | "auto") if mark.stated > 16 * KIB * KIB => (10, 40 * KIB * KIB),
        // Laplace judges the queries as their own strategy only if a bound leaves them a chance.
        ("plan_sizes", "laplace" | "auto") => (10, 2 * KIB),
        // It allows for every strategy that could fit at any rank, and the first that is tried may be kept.
        ("plan_sizes", LIMITED) => return None,
        // Intervals need no walk.
        ("discrepancy_size", _) => (5, 2 * KIB),
        // A fit that is dense, or that starts at its end, never touches the room for a Gram matrix of 1,536 cells.
        ("estimate_size", "full" | "nearest" | "likeliest" | "whole") if mark.stated > 9 * KIB * KIB => {
            (3, 9400 * KIB)
        }
        ("estimate_size", _) => (12, 5 * KIB),
        // Any item might list every axis.
        ("plan_sizes: plan", "gaussian" | "spherical") => (20, 2 * KIB),
        // These allow for the longest plan that a search could find, and noise on each cell may win with next to none.
        ("plan_sizes: plan", _) => return None,
        _ => (3, 2 * KIB),
    };
    Some(Limit { factor, extra })
}

/// The least `stated / used` among the largest calls.
fn tightest_ratio(readings: &Readings) -> f64 {
    let most = readings.keys().max().map_or(0.0, |&stated| stated as f64);
    let large = readings.iter().filter(|&(&stated, _)| stated as f64 >= LARGE * most);
    // The caller's buffer has 16 bytes more, for alignment.
    large.map(|(&stated, &used)| stated as f64 / (used + 16) as f64).fold(f64::INFINITY, f64::min)
}

fn by_function(marks: &[Mark]) -> BTreeMap<String, Readings> {
    let mut all = BTreeMap::<String, Readings>::new();
    for mark in marks {
        record(all.entry(mark.name()).or_default(), mark.stated, mark.used);
    }
    all
}

/// What is wrong with the public sizes.
fn faults(marks: &[Mark]) -> Vec<String> {
    let mut faults = Vec::new();
    for mark in marks {
        if mark.used > mark.stated {
            faults.push(format!("too small: {mark}"));
        }
        if limit(mark).is_some_and(|limit| mark.stated > limit.factor * mark.used + limit.extra) {
            faults.push(format!("far too large: {mark}"));
        }
    }
    faults.extend(by_function(marks).iter().filter_map(|(name, readings)| never_filled(name, readings)));
    faults
}

fn never_filled(name: &str, readings: &Readings) -> Option<String> {
    let ratio = tightest_ratio(readings);
    (ratio > most_ratio(name))
        .then(|| format!("far too large: {name} states at least {ratio:.2} times what it uses"))
}

#[test]
fn every_public_size_is_enough_and_near_its_use() {
    let marks = &portable().marks;
    let faults = faults(marks);
    assert!(faults.is_empty(), "{faults:#?}");
    // For `--nocapture`.
    for (name, readings) in by_function(marks) {
        let ratios = readings.iter().map(|(&stated, &used)| stated as f64 / used as f64);
        std::println!("{name}: {:.2} to {:.2}", tightest_ratio(&readings), ratios.fold(0.0, f64::max));
    }
}

#[test]
fn every_inner_size_is_enough_and_near_its_use() {
    let routines = portable().routines.iter().filter(|((file, _), _)| is_library(file));
    let faults: Vec<_> =
        routines.filter_map(|(site, readings)| never_filled(&format!("{site:?}"), readings)).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn any_public_size_is_caught_if_it_is_made_too_small_or_too_large() {
    let marks = &portable().marks;
    for name in by_function(marks).keys() {
        for (factor, verdict) in
            [(0.9 / most_ratio(name), "too small"), (1.25 * most_ratio(name), "far too large")]
        {
            let own = marks.iter().filter(|mark| mark.name() == *name);
            let changed =
                own.map(|mark| Mark { stated: (mark.stated as f64 * factor) as u64, ..mark.clone() });
            let faults = faults(&changed.collect::<Vec<_>>());
            assert!(faults.iter().any(|fault| fault.starts_with(verdict)), "{name} times {factor}");
        }
    }
}

fn is_library(file: &str) -> bool {
    !["high_water", "tests.rs", "layout.rs"].iter().any(|name| file.contains(name))
}

/// Calls `visit(file, number, line)` for each line of the library's source under `folder`, but for comments.
fn each_line(folder: &Path, visit: &mut dyn FnMut(&str, u32, &str)) {
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap() {
        let entry = entry.unwrap();
        let path = folder.join(entry.file_name());
        let file = path.to_str().unwrap();
        if entry.path().is_dir() {
            each_line(&path, visit);
        } else if is_library(file) {
            let text = fs::read_to_string(entry.path()).unwrap();
            let code = (1..).zip(text.lines()).filter(|(_, line)| !line.trim_start().starts_with("//"));
            code.for_each(|(number, line)| visit(file, number, line));
        }
    }
}

/// Names that look like those of public size functions, and have no marks of their own.
const OTHERS: [&str; 4] = [
    // Not sizes of buffers.
    "axis_sizes",
    "check_size",
    // It is the `plan` of `plan_sizes`.
    "plan_size",
    // The survey measures in it. It adds `measure_scratch_size` to the walk's size, and each of those is held by itself.
    "measure_unproven_scratch_size",
];

/// A new size function fails here until a workload reaches it.
#[test]
fn the_survey_reaches_every_size_function() {
    let sites: BTreeSet<_> = SURVEYS.iter().flat_map(|survey| survey.routines.keys().copied()).collect();
    let functions: BTreeSet<_> = portable().marks.iter().map(|mark| mark.function).collect();
    let mut missed = Vec::new();
    let mut found = 0;
    each_line(Path::new("src"), &mut |file, number, line| {
        let only_tuned = line.contains("|backend| cholesky_size(") && !cfg!(feature = "tuned");
        let public = line.trim_start().strip_prefix("pub fn ").and_then(|rest| rest.split('(').next());
        let public = public.filter(|name| name.ends_with("_size") || name.ends_with("_sizes"));
        // Inner sizes are a `Size`, which no public function returns.
        let public = public
            .filter(|name| !line.contains("Size {") && !line.contains("Size>") && !OTHERS.contains(name));
        let reached = match public {
            Some(name) => functions.contains(name),
            None if line.contains(".scope_within(") && !only_tuned => sites.contains(&(file, number)),
            None => return,
        };
        found += 1;
        if !reached {
            missed.push(format!("{file}:{number}: {line}"));
        }
    });
    assert!(found > 50 && missed.is_empty(), "{missed:#?}");
}
