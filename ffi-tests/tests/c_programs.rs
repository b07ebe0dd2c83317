//! Compiles and runs the programs in `c/`. `.ci/suites/c` runs them again under valgrind and the sanitizers.
#![cfg(unix)]

use std::convert::Infallible;
use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;

use geodp::owned::{Plan, Tally, Workload};
use geodp::rand_core::{TryCryptoRng, TryRng, utils::next_word_via_fill};
use geodp::{Budget, Contributions, Factor, MeasureOptions, Method, PlanOptions};

fn succeed(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?}: {}\n{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

fn compile(source: &str) -> Command {
    let (here, test) = (Path::new(env!("CARGO_MANIFEST_DIR")), std::env::current_exe().unwrap());
    // By its whole path, since cargo's search path may hold an older copy.
    let library = test.with_file_name(format!("{DLL_PREFIX}geodp_ffi_tests{DLL_SUFFIX}"));
    let program = scratch(&source.replace(['/', '.'], "_"));
    let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
    compiler.args(["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-pthread"]);
    compiler.arg("-I").arg(here.join("../include")).arg(here.join(source)).arg("-o").arg(&program);
    succeed(compiler.arg(library).arg("-lm"));
    Command::new(program)
}

#[test]
fn the_stated_sizes_are_enough_and_one_byte_less_is_a_status() {
    succeed(&mut compile("c/sizes.c"));
}

#[test]
fn wrong_pointers_and_options_give_statuses() {
    succeed(&mut compile("c/misuse.c"));
}

#[test]
fn the_known_faults_of_privacy_libraries_are_absent() {
    succeed(&mut compile("c/faults.c"));
}

#[test]
fn every_stage_and_report_is_right() {
    succeed(&mut compile("c/stages.c"));
}

#[test]
fn a_whole_fit_gives_records_that_tally_to_its_answers() {
    succeed(&mut compile("c/whole.c"));
}

#[test]
fn a_device_counts_measures_and_is_estimated() {
    succeed(&mut compile("c/device.c"));
}

#[test]
fn a_journal_holds_devices_and_checked_plans_to_a_total() {
    succeed(&mut compile("c/journal.c"));
}

#[test]
fn tallies_and_devices_share_with_two_servers() {
    succeed(&mut compile("c/shares.c"));
}

#[test]
fn streams_run_from_checked_and_prepared_plans() {
    succeed(&mut compile("c/streams.c"));
}

#[test]
fn bounds_discrepancy_and_statistics_are_right() {
    succeed(&mut compile("c/analysis.c"));
}

#[test]
fn threads_can_share_a_plan() {
    succeed(&mut compile("c/threads.c"));
}

#[test]
fn raw_records_reach_labelled_answers_through_the_host_header() {
    succeed(&mut compile("c/host.c"));
}

#[test]
fn streams_two_servers_and_many_reports_work_through_the_host_header() {
    succeed(&mut compile("c/host_fleet.c"));
}

#[test]
fn a_persons_limit_holds_across_threads() {
    succeed(&mut compile("c/host_threads.c"));
}

#[test]
fn an_arrow_stream_is_read_and_released() {
    succeed(&mut compile("c/arrow.c"));
}

#[test]
fn the_example_of_raw_records_is_short_and_enforces_its_limit() {
    assert!(include_str!("../../examples/c/records.c").lines().count() <= 25);
    let printed = String::from_utf8(succeed(&mut compile("../examples/c/records.c"))).unwrap();
    assert!(
        printed.contains("at most 2 rows (limit enforced)") && printed.contains("\nsouth,<65,"),
        "{printed}"
    );
}

#[test]
fn the_examples_print_an_answer_for_every_query() {
    for (example, queries) in [("first_release", 8), ("stages", 26)] {
        let printed = succeed(&mut compile(&format!("../examples/c/{example}.c")));
        assert_eq!(String::from_utf8(printed).unwrap().matches(" +- ").count(), queries);
    }
}

/// The same bytes as `test_entropy` in `c/check.h`.
struct TestEntropy(u64);

impl TryRng for TestEntropy {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for byte in bytes {
            self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            *byte = (self.0 >> 56) as u8;
        }
        Ok(())
    }
}

impl TryCryptoRng for TestEntropy {}

#[test]
fn c_and_rust_make_the_same_measurement() -> geodp::Result<()> {
    let (mut program, path) = (compile("c/measure_plan.c"), scratch("same.plan"));
    program.arg(&path);
    for method in [Method::Gaussian, Method::Laplace, Method::KNorm] {
        let (mut planning, mut measuring) = (PlanOptions::default(), MeasureOptions::default());
        (planning.method, measuring.tag) = (method, b"test");
        let budget = || Budget::approximate(1.0, 1e-6);
        let plan = Plan::new(&Workload::single(4, Factor::Prefix)?, budget()?.loss(), &planning)?;
        let measure = |seed| {
            let mut tally = Tally::new(plan.view().strategy(), Contributions::ONE_RECORD)?;
            tally.add_counts(&[5, 0, 70, 900])?;
            tally.measure(budget()?, &measuring, &mut TestEntropy(seed))
        };
        std::fs::write(&path, plan.view().as_bytes()).unwrap();
        let from_c = succeed(&mut program);
        assert_eq!(from_c, measure(1)?);
        assert_ne!(from_c, measure(2)?);
    }
    Ok(())
}
