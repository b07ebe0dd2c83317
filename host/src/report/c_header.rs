//! `--emit-c`: a plan as a C header. Labels appear only as the plan's bytes, so no text can break out.

use std::io::{self, Write};
use std::path::Path;

use geodp::{Backend, EstimateOptions, Projection};

use super::Summary;
use super::words::{budget_phrase, number};
use crate::error::{Result, wrong};

/// What the header's names start with.
pub fn prefix(name: Option<&str>, path: &Path) -> Result<String> {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    // geodp.h has a `geodp_plan` of its own.
    let is_usable = |name: &str| {
        name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.chars().all(is_allowed)
            && !name.eq_ignore_ascii_case("geodp")
    };
    match name {
        Some(name) if is_usable(name) => Ok(name.to_owned()),
        Some(name) => Err(wrong(
            format!("--name {name:?} cannot start the names in a C header"),
            "use a letter, then letters, digits and underscores, and not \"geodp\"",
        )),
        None => {
            let stem = path
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .replace(|letter| !is_allowed(letter), "_");
            let stem = stem.strip_suffix("_plan").unwrap_or(&stem);
            Ok(if is_usable(stem) { stem } else { "embedded" }.to_owned())
        }
    }
}

/// `bytes` are the plan's, whole or stripped.
pub fn write(out: &mut dyn Write, prefix: &str, summary: &Summary, bytes: &[u8]) -> io::Result<()> {
    let plan = summary.plan;
    let is_whole = bytes.len() == plan.as_bytes().len();
    let opener = if is_whole { "geodp_plan_open" } else { "geodp_plan_open_for_measuring" };
    writeln!(out, "/* Written by `geodp plan --emit-c`; do not edit. Open it with {opener}.")?;
    let budget = budget_phrase(summary.promise.loss);
    let error = summary.typical_error(summary.accuracy.total_variance);
    writeln!(
        out,
        " * Method {}. At {budget}, the typical standard error is {}.",
        plan.method().name(),
        number(error)
    )?;
    if !summary.promise.proven {
        writeln!(out, " * Its guarantee is unproven: the sampler is only tested.")?;
    }
    writeln!(
        out,
        " * Each _SIZE is in bytes: what the geodp_..._size function of that name gives with the default back end. */"
    )?;
    write_definitions(out, prefix, "plan", &constants(plan, bytes.len(), is_whole), bytes)
}

/// All that follows a header's comment. `array` names the bytes, and the constants include their length.
pub fn write_definitions(
    out: &mut dyn Write,
    prefix: &str,
    array: &str,
    constants: &[(String, u64)],
    bytes: &[u8],
) -> io::Result<()> {
    let upper = prefix.to_ascii_uppercase();
    let stem = format!("{prefix}_{array}").to_ascii_uppercase();
    writeln!(out, "#ifndef {stem}_INCLUDED\n#define {stem}_INCLUDED\n\n#include <stdint.h>\n")?;
    for (name, value) in constants {
        writeln!(out, "#define {upper}_{name} {value}")?;
    }
    write!(out, "\nstatic const uint8_t {prefix}_{array}[{stem}_BYTES] = {{")?;
    for line in bytes.chunks(16) {
        write!(out, "\n   ")?;
        line.iter().try_for_each(|byte| write!(out, " {byte:#04x},"))?;
    }
    writeln!(out, "\n}};\n\n#endif")
}

fn constants(plan: &geodp::Plan, length: usize, is_whole: bool) -> Vec<(String, u64)> {
    let strategy = plan.strategy();
    let workload = plan.workload();
    let cells = workload.axis_sizes().try_fold(1i64, |cells, size| cells.checked_mul(size.into()));
    let fixed = [
        ("PLAN_BYTES", Some(length as u64)),
        ("PROVEN", Some(strategy.is_proven().into())),
        ("AXES", Some(workload.axis_sizes().count() as u64)),
        ("CELLS", cells.map(i64::cast_unsigned)),
        ("QUERIES", Some(workload.queries() as u64)),
        ("TALLY_SIZE", Some(strategy.tally_size() as u64)),
        ("MEASURE_SIZE", Some(strategy.measure_scratch_size() as u64)),
        ("MEASURE_UNPROVEN_SIZE", (!strategy.is_proven()).then(|| strategy.measure_unproven_scratch_size())),
        ("STEPS", strategy.timeline().ok().flatten().map(|timeline| timeline.steps().into())),
        ("STREAM_SIZE", strategy.stream_size().ok().map(|size| size as u64)),
        ("STREAM_STEP_SIZE", strategy.stream_size().is_ok().then(|| strategy.step_scratch_size() as u64)),
        ("MEASUREMENT_SIZE", Some(strategy.measurement_size() as u64)),
        ("PLAN_ACCURACY_SIZE", is_whole.then(|| plan.accuracy_size())),
        ("ESTIMATOR_SIZE", is_whole.then(|| plan.estimator_size())),
    ];
    let estimating = Projection::ALL.iter().filter(|_| is_whole).map(|&projection| {
        let name = match projection {
            Projection::None => "ESTIMATE_SIZE".to_owned(),
            _ => format!("ESTIMATE_{}_SIZE", projection.name().to_ascii_uppercase()),
        };
        // Enough with a bound on the records and without one.
        let size = |max_records| {
            let mut options = EstimateOptions::default();
            options.projection = projection;
            options.max_records = max_records;
            plan.estimate_size(&options, Backend::Portable).ok()
        };
        (name, size(None).max(size(Some(u32::MAX.into()))))
    });
    let all = fixed.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(estimating);
    all.filter_map(|(name, value)| Some((name, value?))).collect()
}
