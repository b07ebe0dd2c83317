//! Plans that are prepared for a device, run here on the device's own code.

use geodp::{Device, OsEntropy};

use super::*;

const BLANK: i32 = i32::MIN;
const BUDGET: &str = "--epsilon 1 --delta 1e-6";

/// The frame that a device sends after these events.
pub fn report_of(prepared: &[u8], events: &[&[i32]], tag: &[u8]) -> Vec<u8> {
    let mut memory = vec![0; Device::tally_size(prepared)];
    let mut out = vec![0; Device::measure_size(prepared)];
    let mut device = Device::new(prepared, &mut memory).unwrap();
    events.iter().for_each(|readings| device.add(readings).unwrap());
    device.measure(tag, &mut OsEntropy, &mut out).unwrap().to_vec()
}

fn array_in(header: &str) -> Vec<u8> {
    header.split(" 0x").skip(1).map(|rest| u8::from_str_radix(&rest[..2], 16).unwrap()).collect()
}

/// What a server learns of these events from a device that has the header `m.h`.
fn counts_from_device(folder: &Folder, events: &[&[i32]], options: &str) -> Vec<i64> {
    fs::write(folder.path("frame"), report_of(&array_in(&folder.read("m.h")), events, b"")).unwrap();
    rounded(&folder.json(&format!("estimate plan frame {EXACT} {options}")))
}

/// Each reading comes a different number of times, so that no two mistakes can cancel.
fn assert_binned_as_records_are(column: &str, landmarks: &[i64]) {
    let near = landmarks.iter().flat_map(|landmark| (-2..=2).map(move |step| landmark + step));
    let mut readings: Vec<i32> = near.filter_map(|reading| reading.try_into().ok()).collect();
    readings.extend([BLANK, BLANK + 1, -1, 0, 1, i32::MAX]);
    readings.sort_unstable();
    readings.dedup();
    let events: Vec<&[i32]> =
        readings.chunks(1).zip(1..).flat_map(|(event, times)| std::iter::repeat_n(event, times)).collect();
    let line =
        |event: &&[i32]| if event[0] == BLANK { "a,\n".to_owned() } else { format!("a,{}\n", event[0]) };
    let folder = Folder::new()
        .with("d.json", format!(r#"{{"x": {column}}}"#))
        .with("r.csv", format!("other,x\n{}", events.iter().map(line).collect::<String>()));
    for rule in ["clamp", "skip"] {
        folder.ok(&format!(
            "plan identity:x --domain d.json {EXACT} -o plan --emit-c m.h --prepared --on-invalid {rule}"
        ));
        folder.ok(&format!("tally plan --records r.csv --on-invalid {rule} -o tally"));
        let from_records = rounded(&folder.json(&format!("release plan --tally tally {EXACT}")));
        assert_eq!(counts_from_device(&folder, &events, ""), from_records, "{column} under {rule}");
    }
}

#[test]
fn a_device_bins_numbers_as_tally_does() {
    let far = [i32::MIN.into(), i32::MAX.into()];
    let tens: Vec<i64> = (-4..=4).map(|ten| 10 * ten).collect();
    let units: Vec<i64> = (-6..=26).collect();
    for (column, landmarks) in [
        ("1", &[0][..]),
        ("2", &[0]),
        ("7", &[0, 3, 7]),
        (r#"{"size": 5, "missing": true}"#, &[0, 5]),
        (r#"{"min": -40, "max": 40, "bins": 8}"#, &tens),
        (r#"{"min": -40, "max": 40, "bins": 8, "missing": true}"#, &tens),
        (r#"{"min": -5, "max": 25, "bins": 7}"#, &units),
        (r#"{"min": 0, "max": 3, "bins": 12}"#, &[0, 3]),
        (r#"{"edges": [0, 1]}"#, &[0]),
        (r#"{"edges": [0.2, 0.8]}"#, &[0]),
        (r#"{"edges": [-2.5, -0.5, 1.5, 3.5, 3.7, 5.5, 7.5, 9.5]}"#, &units),
        (r#"{"edges": [0, 2, 4, 6, 9, 12, 15, 16, 17, 18, 24]}"#, &units),
        (r#"{"edges": ["-inf", -10, 0, 10, "inf"]}"#, &tens),
        (r#"{"edges": ["-inf", "inf"], "missing": true}"#, &far),
        (r#"{"edges": [-1e12, -3e9, 0, 3e9, 1e12]}"#, &far),
        (r#"{"edges": [3e9, 4e9]}"#, &far),
        (r#"{"edges": [-2147483648, -2147483647, -2147483646, 2147483646, 2147483647]}"#, &far),
        (r#"{"edges": [-2147483647, 0, 2147483647, 2147483648]}"#, &far),
        (r#"{"edges": [-2147483647.5, 2147483646.5, 2147483647.5]}"#, &far),
        ("[10, -20, 11, 12, 30]", &tens),
        (r#"{"size": 9, "missing": [-4, 0, 3, 4, 8], "aliases": {"12": 5}, "other": true}"#, &units),
        (r#"{"edges": [0, 5, 10, 15], "missing": [7, 20], "other": true}"#, &units),
        (r#"{"labels": [1, 2], "aliases": {"3": 1}, "missing": [-1], "other": true}"#, &units),
        (r#"["007", "7", "1e1", "20.0", ""]"#, &units),
        (r#"{"labels": [2147483647, -2147483648, -2147483647, 5000000000], "missing": true}"#, &far),
    ] {
        assert_binned_as_records_are(column, landmarks);
    }
}

#[test]
fn labels_that_are_not_all_integers_are_read_by_position() {
    let folder = Folder::new()
        .with("d.json", r#"{"w": 9, "x": {"labels": ["on", "0", "off"], "missing": true}, "y": 2}"#);
    folder.ok(&format!("plan identity:x,identity:y --domain d.json {EXACT} -o plan --emit-c m.h --prepared"));
    let events: &[&[i32]] = &[&[0, 0], &[2, 1], &[2, 9], &[BLANK, 0], &[3, 0], &[-1, 0], &[1, BLANK]];
    assert_eq!(counts_from_device(&folder, events, ""), [1, 0, 0, 0, 0, 2, 1, 0]);
    assert!(
        folder.read("m.h").contains("Reading 0 is the position, from 0, of a label of the domain's column 2")
    );
}

#[test]
fn bins_of_time_are_read_by_position() {
    let days = r#"{"x": {"from": "2026-05-01", "to": "2026-05-02", "every": "day", "other": true}}"#;
    let folder = Folder::new().with("d.json", days);
    folder.ok(&format!("plan identity:x --domain d.json {EXACT} -o plan --emit-c m.h --prepared"));
    assert_eq!(counts_from_device(&folder, &[&[1], &[-1], &[20_260_501], &[BLANK]], ""), [0, 1, 2]);
    assert!(folder.read("m.h").contains("Reading 0 is the position, from 0, of a bin of time"));
}

#[test]
fn an_axis_of_several_columns_or_none_takes_one_reading() {
    let folder = Folder::new().with("d.json", r#"{"x": 2, "y": 2}"#).with("q.csv", "1,10,100,1000\n");
    folder.ok(&format!("plan q.csv --domain d.json {EXACT} -o plan --emit-c m.h --prepared"));
    assert_eq!(counts_from_device(&folder, &[&[1], &[3], &[4], &[-1]], ""), [1010]);
    folder.ok(&format!("plan total --domain d.json {EXACT} -o plan --emit-c m.h --prepared"));
    assert_eq!(counts_from_device(&folder, &[&[BLANK], &[7]], ""), [2]);
}

#[test]
fn even_bins_cost_a_few_spans_however_many_they_are() {
    let folder = Folder::new().with("d.json", r#"{"x": {"min": -5120, "max": 5120, "bins": 1024}}"#);
    for workload in ["identity:1024", "total:4000000000", "identity:x --domain d.json"] {
        for rule in ["clamp", "skip"] {
            let report =
                folder.json(&format!("plan {workload} --rho 1 --prepared --on-invalid {rule} -o prepared"));
            assert!(number(&report["prepared"]["readings"][0]["spans"]) <= 4.0, "{workload} under {rule}");
        }
    }
}

#[test]
fn bins_that_no_reading_falls_in_are_warned_of() {
    let folder =
        Folder::new().with("d.json", r#"{"volts": {"min": 0, "max": 2, "bins": 8}, "millivolts": 8}"#);
    let said = |column| {
        folder.ok(&format!("plan prefix:{column} --domain d.json --rho 1 --emit-c m.h --prepared -q")).stderr
    };
    let warning = said("volts");
    assert!(
        ["5 of the 8 bins of \"volts\"", "[0.25,0.5)", "sensor's units"]
            .iter()
            .all(|words| warning.contains(words)),
        "{warning}"
    );
    assert_eq!(said("millivolts"), "");
}

#[test]
fn only_a_device_that_is_one_persons_drops_events() {
    let folder = Folder::new();
    let plan = format!("plan identity:2 {EXACT} -o plan --emit-c m.h --prepared --contributions 3");
    let events: &[&[i32]] = &[&[0], &[1], &[0], &[1], &[1]];
    assert_eq!(folder.json(&plan)["guarantee"]["enforced"], false);
    assert_eq!(counts_from_device(&folder, events, "--contributions 3"), [2, 3]);
    assert_eq!(folder.json(&format!("{plan} --one-person"))["guarantee"]["enforced"], true);
    assert_eq!(counts_from_device(&folder, events, "--contributions 3"), [2, 1]);
    assert_eq!(
        folder.json(&format!("estimate plan frame {EXACT} --contributions 3"))["guarantee"]["enforced"],
        true
    );
}

#[test]
fn the_header_has_the_sizes_and_the_terms_and_none_of_the_users_text() {
    let folder = Folder::new()
        .with("d.json", r#"{"*/ evil": ["*/ evil", "b\\\n#evil"], "x": {"min": 0, "max": 640, "bins": 64}}"#);
    let terms = format!("{BUDGET} --contributions 96 --neighbours replace");
    folder.ok(&format!(
        "plan marginals:1 --domain d.json {terms} --max-records 96 -o plan --emit-c my-meter.h --prepared"
    ));
    let header = folder.read("my-meter.h");
    let prepared = array_in(&header);
    for expected in [
        format!("#define MY_METER_PREPARED_BYTES {}\n", prepared.len()),
        format!("#define MY_METER_TALLY_SIZE {}\n", Device::tally_size(&prepared)),
        format!("#define MY_METER_MEASURE_SIZE {}\n", Device::measure_size(&prepared)),
        "#define MY_METER_AXES 2\n".to_owned(),
        "static const uint8_t my_meter_prepared[MY_METER_PREPARED_BYTES] = {".to_owned(),
        format!("geodp estimate PLAN REPORT... {terms}\n"),
        "differential privacy at epsilon = 1, delta = 1e-6".to_owned(),
        "are trusted".to_owned(),
        "10 to 629 ".to_owned(),
        "bins 1 to 62, each 10 wide".to_owned(),
    ] {
        assert!(header.contains(&expected), "{expected} is not in\n{header}");
    }
    assert!(!header.contains("evil") && header.matches("*/").count() == 1);
}

#[test]
fn a_saved_plan_is_prepared_for_any_budget() {
    let folder = Folder::new();
    let bytes = |name| fs::read(folder.path(name)).unwrap();
    let whole = folder.ok("plan prefix:8 --rho 1 -o plan --emit-c m.h --prepared");
    folder.ok("inspect plan --rho 1 --prepared -o same");
    folder.ok("inspect plan --rho 2 --prepared --emit-c other.h");
    let alone = folder.ok("plan prefix:8 --rho 1 --prepared -o alone");
    assert_eq!([bytes("same"), bytes("alone")], [array_in(&folder.read("m.h")), bytes("same")]);
    assert_ne!(bytes("same"), array_in(&folder.read("other.h")));
    assert!(alone.stderr.contains("needs the whole one") && whole.stderr.is_empty());
}

#[test]
fn a_bound_on_the_records_narrows_the_tally() {
    let size = |bound: &str| {
        number(
            &Folder::new().json(&format!("plan identity:64 --rho 1 --prepared -o p {bound}"))["prepared"]["tally_size"],
        )
    };
    assert_eq!(size("--max-records 256") - size("--max-records 255"), 64.0);
    assert_eq!(size("") - size("--max-records 255"), 3.0 * 64.0);
}

#[test]
fn what_a_device_cannot_do_is_refused_with_no_file_written() {
    let folder = Folder::new().with("q.csv", K_NORM_QUERIES);
    folder.ok("plan prefix:4 --rho 1 --prepared -o prepared");
    folder.ok("plan q.csv --epsilon 1 --method k-norm -o k-norm.plan");
    for (line, words) in [
        ("plan prefix:4 --emit-c m.h --prepared", &["no privacy budget"][..]),
        ("plan prefix:4 --emit-c m.h --prepared --target-error 3", &["must be stated"]),
        ("plan prefix:4 --rho 1 --prepared", &["--emit-c FILE or -o"]),
        ("plan prefix:4 --rho 1 --emit-c m.h --prepared --on-invalid error", &["never fails", "clamp"]),
        ("plan prefix:4 --rho 1 --emit-c m.h --on-invalid skip", &["--prepared"]),
        ("plan prefix:4 --rho 1 --emit-c m.h --prepared --stripped", &["--stripped"]),
        ("plan prefix:4 --rho 1 --emit-c m.h --prepared --one-person", &["--contributions"]),
        ("plan prefix:4 --rho 1 --emit-c m.h --one-person --contributions 2", &["--prepared"]),
        ("plan q.csv --epsilon 1 --emit-c m.h -o plan --prepared --method k-norm", &["timing-safe"]),
        ("inspect k-norm.plan --epsilon 1 --emit-c m.h --prepared", &["timing-safe"]),
        ("inspect k-norm.plan --epsilon 1 -o k-norm.plan", &["overwrite an input"]),
        ("inspect prepared --rho 1", &["prepared: ", "prepared plan", "whole plan"]),
        ("release prepared --rho 1 --counts four.csv", &["prepared: ", "prepared plan", "whole plan"]),
        ("measure prepared --rho 1 --counts four.csv -o m", &["prepared: ", "prepared plan", "whole plan"]),
    ] {
        folder.refuses(line, words);
    }
}

#[test]
fn a_prepared_plan_that_passes_the_limit_on_bytes_gets_a_warning() {
    let warns = |limit: u32| {
        let line = format!("plan identity:8 --rho 1 --max-plan-bytes {limit} --prepared -o device");
        Folder::new().ok(&line).stderr.contains("preparing added")
    };
    assert!(warns(256) && !warns(512));
}

#[test]
fn a_plan_for_shares_has_no_budget_and_its_device_reaches_the_answers() {
    let folder = Folder::new();
    folder.ok(&format!("plan prefix:4 {BUDGET} -o plan --emit-c m.h --prepared --for-shares"));
    let header = folder.read("m.h");
    let prepared = array_in(&header);
    assert!(header.contains(&format!("#define M_SHARES_SIZE {}\n", Device::shares_size(&prepared))));
    assert!(!header.contains("epsilon") && !header.contains("MEASURE_SIZE"));
    folder.ok("inspect plan --rho 3 --prepared --for-shares -o again");
    assert_eq!(fs::read(folder.path("again")).unwrap(), prepared);
    folder.refuses("inspect plan --rho 3 --share 1/2 --prepared --for-shares -o none", &["no total"]);
    folder.refuses("plan prefix:4 --steps 9 --rho 3 --prepared --for-shares -o none", &["stream"]);

    let mut memory = vec![0; Device::tally_size(&prepared)];
    let mut out = vec![0; Device::shares_size(&prepared)];
    let mut device = Device::new(&prepared, &mut memory).unwrap();
    [1, 3, 3].iter().for_each(|&reading| device.add(&[reading]).unwrap());
    let shares = device.share(b"may", b"one", None, &mut OsEntropy, &mut out).unwrap();
    for (server, share) in ["a", "b"].into_iter().zip(shares) {
        fs::write(folder.path(server), share).unwrap();
        folder.ok(&format!("tally plan --shares {server} --period may -o {server}.sum"));
        folder.ok(&format!("measure plan {EXACT} --tally {server}.sum -o {server}.half"));
    }
    assert_eq!(rounded(&folder.json("estimate plan a.half b.half")), [0, 1, 1, 3]);
}
