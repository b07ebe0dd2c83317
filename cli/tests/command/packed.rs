//! The short form of a measurement.

use super::prepared::report_of;
use super::*;

const TERMS: &str = "--epsilon 1 --delta 1e-6 --contributions 2 --neighbours replace";

/// With `plan`, and a `frame` of it that was made on these terms.
fn with_frame(terms: &str) -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("plan prefix:4 --method gaussian {terms} -o plan"));
    folder.ok(&format!("measure plan {terms} --counts four.csv --packed -o frame"));
    folder
}

#[test]
fn a_packed_measurement_is_short_and_keeps_its_guarantee() {
    let folder = with_frame(TERMS);
    let measured = folder.json(&format!("measure plan {TERMS} --counts four.csv --packed -o frame"));
    let length = folder.path("frame").metadata().unwrap().len();
    assert!(length < 32 && measured["bytes"] == length && measured["tag"].as_str().unwrap().len() == 8);
    assert_eq!(folder.json(&format!("estimate plan frame {TERMS}"))["guarantee"], measured["guarantee"]);
    assert!(
        folder
            .ok(&format!("measure plan {TERMS} --counts four.csv --packed -o frame"))
            .stderr
            .contains(TERMS)
    );
}

#[test]
fn the_error_bars_include_the_rounding_and_a_note_says_so() {
    let folder = with_frame(TERMS);
    let variance = |line: &str| number(&folder.json(&format!("{line} {TERMS}"))["total_variance"]);
    let excess = variance("estimate plan frame") / variance("inspect plan");
    assert!(1.001 < excess && excess <= 1.01, "{excess}");
    assert!(folder.ok(&format!("estimate plan frame {TERMS}")).stderr.contains("packing rounded"));
}

#[test]
fn packed_and_whole_measurements_add_under_every_noise() {
    for (method, budget) in [("gaussian", EXACT), ("laplace", "--epsilon 1e5"), ("k-norm", "--epsilon 1e5")] {
        let folder = Folder::new().with("q.csv", K_NORM_QUERIES);
        folder.ok(&format!("plan q.csv --method {method} {budget} -o plan"));
        folder.ok(&format!("measure plan {budget} --counts four.csv --packed -o frame"));
        folder.ok(&format!("measure plan {budget} --counts four.csv -o whole"));
        let report = folder.json(&format!("estimate plan frame whole {budget}"));
        assert_eq!(rounded(&report), [0, 120, 0], "{method}");
        assert_eq!([&report["measurements"], &report["packed"]], [2, 1]);
    }
}

#[test]
fn a_frame_is_refused_on_any_terms_but_its_own() {
    let folder = with_frame(TERMS);
    folder.ok("plan ranges:4 --rho 1 -o other.plan");
    folder.refuses("estimate plan frame", &["frame: ", "does not carry its budget", "--epsilon"]);
    folder.refuses(&format!("estimate other.plan frame {TERMS}"), &["frame: ", "plan", TERMS]);
    for (right, wrong) in [
        ("--epsilon 1", "--epsilon 2"),
        ("1e-6", "1e-7"),
        ("--epsilon 1 --delta 1e-6", "--rho 0.5"),
        (" --delta 1e-6", ""),
        (" --contributions 2", ""),
        (" --neighbours replace", ""),
    ] {
        let terms = TERMS.replace(right, wrong);
        folder.refuses(&format!("estimate plan frame {terms} -o answers.csv"), &["frame: ", &terms]);
    }
}

#[test]
fn a_frame_that_is_changed_cut_or_lengthened_is_refused() {
    let folder = with_frame(TERMS);
    let frame = fs::read(folder.path("frame")).unwrap();
    let flipped = (0..frame.len()).map(|place| {
        let mut bytes = frame.clone();
        bytes[place] ^= 1 << (place % 8);
        bytes
    });
    let cut = (0..frame.len()).map(|length| frame[..length].to_vec());
    for damaged in flipped.chain(cut).chain([[&frame[..], b"\n"].concat()]) {
        fs::write(folder.path("damaged"), damaged).unwrap();
        folder.refuses(&format!("estimate plan damaged {TERMS}"), &["damaged: "]);
    }
}

#[test]
fn options_must_agree_with_a_whole_measurement() {
    let folder = with_frame(TERMS);
    folder.ok(&format!("measure plan {TERMS} --counts four.csv -o whole"));
    for agreeing in ["", TERMS, "--epsilon 1 --delta 1e-6"] {
        folder.ok(&format!("estimate plan whole {agreeing}"));
    }
    for (claimed, own) in [
        ("--epsilon 1", "--epsilon 1 --delta 1e-6"),
        ("--contributions 1", "--contributions 2"),
        ("--neighbours add-remove", "--neighbours replace"),
    ] {
        folder.refuses(&format!("estimate plan whole {claimed}"), &["whole: ", &format!("made with {own},")]);
    }
}

#[test]
fn a_repeated_tag_is_refused_in_either_form_and_whatever_its_bytes() {
    let folder = Folder::new();
    folder.ok("plan prefix:4 --rho 1 -o plan");
    folder.ok("inspect plan --rho 1 --prepared -o prepared");
    folder.ok("measure plan --rho 1 --counts four.csv --tag may -o whole");
    let prepared = fs::read(folder.path("prepared")).unwrap();
    for (name, tag) in
        [("a", &b"\xff\0"[..]), ("b", b"\xfe\0"), ("again", b"\xff\0"), ("may", b"may"), ("bare", b"")]
    {
        fs::write(folder.path(name), report_of(&prepared, &[], tag)).unwrap();
    }
    assert_eq!(folder.json("estimate plan a b may bare --rho 1")["measurements"], 4);
    folder.refuses("estimate plan a b again --rho 1", &["again: ", r#""\xff\x00", as a,"#]);
    folder.refuses("estimate plan whole may --rho 1", &["may: ", "same tag"]);
}

#[test]
#[cfg(unix)]
fn a_frame_of_any_length_goes_through_a_pipe() {
    for cells in [1, 20_000] {
        let folder = Folder::new().with("counts.csv", "7\n".repeat(cells));
        folder.ok(&format!("plan identity:{cells} {EXACT} -o plan"));
        let ran = folder.shell(&format!(
            "$GEODP measure plan {EXACT} --counts counts.csv --packed -o - | $GEODP estimate plan - {EXACT} --json"
        ));
        assert_eq!(ran.status, Some(0), "{}", ran.stderr);
        assert_eq!(rounded(&serde_json::from_str(&ran.stdout).unwrap()), vec![7; cells]);
    }
}

#[test]
fn equal_frames_with_no_tag_all_count_with_a_warning() {
    let folder = with_frame(EXACT);
    folder.ok(&format!("measure plan {EXACT} --counts four.csv --packed --tag= -o bare"));
    let twice = format!("estimate plan bare bare {EXACT}");
    assert_eq!(folder.json(&twice)["measurements"], 2);
    assert!(folder.ok(&twice).stderr.contains("no tag"));
}

#[test]
fn a_frame_of_a_later_version_asks_for_an_upgrade() {
    let folder = with_frame(EXACT);
    let mut frame = std::fs::read(folder.path("frame")).unwrap();
    frame[0] |= 0x40;
    std::fs::write(folder.path("frame"), frame).unwrap();
    folder.refuses(&format!("estimate plan frame {EXACT}"), &["newer version"]);
}
