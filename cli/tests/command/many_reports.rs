//! `estimate` on what a real fleet leaves: folders, pipes and files of many reports, with faults among them.

use geodp::owned::{Plan, Tally};
use geodp::{Budget, Contributions, MeasureOptions, Measurement, OsEntropy};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::*;

const COUNTS: [u64; 4] = [1, 2, 3, 4];

/// Stands in for devices with one plan.
struct Devices(Plan);

impl Devices {
    fn of(folder: &Folder, workload: &str, name: &str) -> Self {
        folder.ok(&format!("plan {workload} --rho 1 -o {name}"));
        Self(Plan::open(fs::read(folder.path(name)).unwrap()).unwrap())
    }

    fn measure(&self, tag: &[u8], counts: [u64; 4], rho: f64) -> Vec<u8> {
        let mut tally = Tally::new(self.0.view().strategy(), Contributions::ONE_RECORD).unwrap();
        tally.add_counts(&counts).unwrap();
        let mut options = MeasureOptions::default();
        options.tag = tag;
        tally.measure(Budget::zcdp(rho).unwrap(), &options, &mut OsEntropy).unwrap()
    }

    fn exact(&self, tag: &str) -> Vec<u8> {
        self.measure(tag.as_bytes(), COUNTS, 1e9)
    }

    fn pack(&self, whole: Vec<u8>) -> Vec<u8> {
        let mut room = vec![0; whole.len()];
        Measurement::open(&whole).unwrap().pack(self.0.view().strategy(), &mut room).unwrap().to_vec()
    }
}

fn start() -> (Folder, Devices) {
    let folder = Folder::new();
    fs::create_dir_all(folder.path("in/deeper")).unwrap();
    let devices = Devices::of(&folder, "prefix:4", "cdf.plan");
    (folder, devices)
}

/// A sound file whose last value is this.
fn with_value(mut measurement: Vec<u8>, value: i128) -> Vec<u8> {
    measurement.truncate(measurement.len() - 48);
    measurement.extend(value.to_le_bytes());
    [&measurement[..], &Sha256::digest(&measurement)].concat()
}

fn cut(report: Vec<u8>) -> Vec<u8> {
    report[..report.len() - 7].to_vec()
}

#[track_caller]
fn assert_sum(report: &Value, devices: i64, rejections: Value) {
    assert_eq!(rounded(report), [1, 3, 6, 10].map(|answer| answer * devices));
    let rejected: f64 = rejections.as_object().unwrap().values().map(number).sum();
    assert_eq!(report["rejections"], rejections);
    assert_eq!((number(&report["rejected"]), &report["measurements"]), (rejected, &json!(devices)));
}

#[test]
fn of_ten_thousand_one_cut_short_one_sent_twice_and_one_of_two_to_the_hundred_are_left_out() {
    let (mut folder, devices) = start();
    for device in 0..9_998 {
        folder = folder.with(&format!("in/{device}"), devices.exact(&format!("meter {device}")));
    }
    fs::copy(folder.path("in/17"), folder.path("in/deeper/again")).unwrap();
    let folder = folder.with("in/cut", cut(devices.exact("cut")));
    let folder = folder.with("in/huge", with_value(devices.exact("huge"), 1 << 100));
    let ran = folder.ok("estimate cdf.plan in --json");
    let report = serde_json::from_str(&ran.stdout).unwrap();
    assert_sum(&report, 9_998, json!({"damaged": 1, "repeated": 1, "beyond_cap": 1}));
    assert!(
        ["left out", "cut", "again", "huge"].iter().all(|word| ran.stderr.contains(word)),
        "{}",
        ran.stderr
    );

    folder.refuses("estimate cdf.plan in/1 in/cut", &["in/cut", "truncated"]);
    folder.refuses("estimate cdf.plan in/17 in/deeper/again", &["same tag"]);
    folder.refuses("estimate cdf.plan in/1 in/huge --max-per-report 10", &["in/huge", "cap"]);
    assert!(folder.ok("estimate cdf.plan in/1 in/huge").stderr.contains("no real data"));
    assert_sum(&folder.json("estimate cdf.plan in/1 in/2"), 2, json!({}));
}

#[test]
fn every_fault_is_counted_once_in_a_folder_a_file_and_a_pipe_whole_or_packed() {
    let (mut folder, devices) = start();
    let other = Devices::of(&folder, "identity:4", "other.plan");
    for is_packed in [false, true] {
        let send = |of: &Devices, whole: Vec<u8>| if is_packed { of.pack(whole) } else { whole };
        let good = |tag: &str| send(&devices, devices.exact(tag));
        let first = good("a/1");
        let mut flipped = good("f/1");
        *flipped.last_mut().unwrap() ^= 1;
        let reports = [
            cut(good("b/1")),
            first.clone(),
            flipped.clone(),
            flipped,
            good("b/1"),
            first,
            good("a/1"),
            send(&other, other.exact("c/1")),
            send(&other, other.exact("d/1")),
            good("c/1"),
            b"not a report".to_vec(),
            good("a/11"),
            send(&devices, devices.measure(b"d/1", COUNTS, 0.01)),
            send(&devices, devices.measure(b"d/1", [0, 0, 0, 1_000_000], 1e9)),
            good("d/1"),
        ];
        for (index, report) in reports.iter().enumerate() {
            folder = folder.with(&format!("in/{index:02}"), report);
        }
        folder = folder.with("all", reports.concat());
        let reasons = json!({
            "damaged": 4, "repeated": 1, "conflicting": 1, "other_plan": 2, "other_period": 1, "other_budget": 1, "beyond_cap": 1,
        });
        let options = format!("{EXACT} --period 1 --max-per-report 10 --json");
        for source in ["in", "all", "-"] {
            let all = fs::File::open(folder.path("all")).unwrap();
            let ran = Ran::of(folder.command(&format!("estimate cdf.plan {source} {options}")).stdin(all));
            assert_eq!(ran.status, Some(0), "{}", ran.stderr);
            assert_sum(&serde_json::from_str(&ran.stdout).unwrap(), 4, reasons.clone());
        }
    }
    folder.refuses("estimate cdf.plan in", &["every report was left out", "no budget", "--rho"]);
    folder
        .refuses("estimate cdf.plan all --rho 3", &["every report was left out", "another budget", "--rho"]);
}

#[test]
fn a_report_cannot_choose_its_own_budget() {
    let (folder, devices) = start();
    let folder =
        folder.with("in/0", devices.measure(b"honest", COUNTS, 1e-18)).with("in/1", devices.exact("1"));
    folder.refuses("estimate cdf.plan in", &["no one budget", "state the fleet's"]);
    assert_sum(&folder.json(&format!("estimate cdf.plan in {EXACT}")), 1, json!({"other_budget": 1}));
    // Nor does it keep out the honest report whose tag it took.
    let folder = folder.with("in/2", devices.exact("honest"));
    let report = folder.json("estimate cdf.plan in");
    assert_sum(&report, 2, json!({"other_budget": 1}));
    assert!(number(&report["max_variance"]) < 1e-6);
}

#[test]
fn without_a_cap_a_large_measurement_stays_and_an_outlier_is_warned_of() {
    let (mut folder, devices) = start();
    folder = folder.with("in/large", devices.measure(b"large", [10u64.pow(12); 4], 1e9));
    let ran = folder.ok("estimate cdf.plan in --json");
    assert!(ran.stdout.contains("\"rejected\":0") && !ran.stderr.contains("warning"), "{}", ran.stderr);
    for device in 0..10 {
        folder = folder.with(&format!("in/{device}"), devices.exact(&device.to_string()));
    }
    assert!(folder.ok("estimate cdf.plan in").stderr.contains("--max-per-report"));
    for cap in ["--max-per-report 10", "--max-records 100"] {
        assert_sum(&folder.json(&format!("estimate cdf.plan in {cap}")), 10, json!({"beyond_cap": 1}));
    }
    folder.refuses("estimate cdf.plan in --max-per-report 1", &["every report was left out", "raise"]);
}

#[test]
fn a_period_can_be_bytes_and_one_report_in_a_file_or_a_pipe_is_held_strictly() {
    let (folder, devices) = start();
    let day = |day: u8| devices.measure(&[0, 0, 0, 7, 0, day], COUNTS, 1e9);
    let folder =
        folder.with("in/1", day(1)).with("in/2", day(2)).with("longer", [day(3), vec![b'\n']].concat());
    assert_sum(&folder.json("estimate cdf.plan in --period 0x0002"), 1, json!({"other_period": 1}));
    folder.refuses("estimate cdf.plan in/1 --period 0x0002", &["in/1", "another period"]);
    folder.refuses("estimate cdf.plan in longer", &["longer", "altered"]);
    folder.refuses("estimate cdf.plan in in/1", &["in/1", "same tag"]);
    folder.refuses("estimate cdf.plan in/deeper", &["no measurement"]);
    let piped =
        Ran::of(folder.command("estimate cdf.plan -").stdin(fs::File::open(folder.path("longer")).unwrap()));
    assert_eq!(piped.status, Some(2));
    let folder = folder.with("third", day(3));
    assert_sum(&folder.json("estimate cdf.plan in third"), 3, json!({}));
}
