//! Wrong input gets one message with the place and the fix, exit status 2, and no file.

use super::*;

#[test]
fn faulty_files_are_refused_with_their_place() {
    let folder = Folder::new()
        .with("ragged.csv", "1,0,0,1\n1,1\n")
        .with("nan.csv", "1,0,0,1\n1,NaN,0,0\n")
        .with("vast.csv", "1e308\n1e308\n")
        .with("negative.csv", "1\n-2\n3\n4\n")
        .with("ageless.csv", "id,sex\n1,male\n")
        .with("old.csv", "age\n30\n130\n");
    for (arguments, words) in [
        ("ragged.csv --counts four.csv", &["ragged.csv", "line 2"][..]),
        ("nan.csv --counts four.csv", &["nan.csv", "line 2", "column 2"]),
        ("vast.csv --counts four.csv", &["row 1, column 1"]),
        ("prefix:4 --counts negative.csv", &["negative.csv", "line 2"]),
        ("prefix:5 --counts four.csv", &["four.csv", "4", "5"]),
        ("prefix:4 --counts absent.csv", &["absent.csv", "no such file"]),
        ("prefix:age --records ageless.csv --domain domain.json", &["ageless.csv", "age"]),
        ("prefix:age --records old.csv --domain domain.json", &["line 3", "age", "--on-invalid"]),
    ] {
        folder.refuses(&format!("release {arguments} --rho 1 -o out.csv"), words);
    }
}

#[test]
fn a_missing_or_impossible_budget_is_refused_by_name() {
    let folder = Folder::new();
    let refuses = |budget: &str, word| {
        folder.refuses(&format!("release prefix:4 --counts four.csv -o out.csv {budget}"), &[word])
    };
    for value in ["0", "-1", "-1e-3", "NaN", "inf", "-inf", "1e-300"] {
        refuses(&format!("--epsilon {value}"), "epsilon must be");
        refuses(&format!("--rho {value}"), "rho must be");
    }
    refuses("", "--epsilon");
    refuses("--epsilon 1 --delta 1", "delta must be");
    refuses("--epsilon 1 --delta -1e-6", "delta must be");
    refuses("--delta 1e-6", "needs --epsilon");
    refuses("--epsilon 1 --rho 1", "does not go with");
}

#[test]
fn options_that_cannot_work_are_refused_before_any_noise() {
    let folder = Folder::new();
    folder.ok("plan prefix:4 --rho 1 -o plan");
    for (arguments, word) in [
        ("prefix:4 --rho 1", "no data"),
        ("prefix:4 --rho 1 --counts four.csv --tally plan", "more than one"),
        ("prefix:4 --rho 1 --records people.csv", "--domain"),
        ("prefix:4 --rho 1 --counts four.csv --id-column id", "--records"),
        ("prefix:4 --rho 1 --counts four.csv --histogram h.csv", "--projection"),
        ("prefix:4 --rho 1 --counts four.csv --plot p.png", "SVG"),
        (
            "prefix:4 --rho 1 --counts four.csv --method decomposition --projection split --max-records 9",
            "epsilon",
        ),
        ("plan --epsilon 1 --counts four.csv", "delta"),
        ("plan --rho 1 --counts four.csv --method laplace", "saved plan"),
        ("plan --rho 1 --counts four.csv --also total:4", "saved plan"),
    ] {
        folder.refuses(&format!("release {arguments}"), &[word]);
    }
    folder.refuses(
        "measure plan --rho 1 --counts four.csv -o m --tag 123456789012345678901234567890123",
        &["32"],
    );
}

#[test]
fn saved_files_work_only_with_their_own_plan_and_domain() {
    let folder = Folder::new().with("other.json", r#"{"region": ["a", "b", "c", "d"]}"#);
    folder.ok("plan identity:region --domain domain.json --rho 1 -o plan");
    folder.ok("plan identity:region --domain other.json --rho 1 -o other");
    folder.ok("tally plan --records people.csv -o tally");
    folder.ok("measure plan --rho 1 --tally tally -o m");
    folder.refuses("measure other --rho 1 --tally tally -o n", &["tally:", "another plan"]);
    folder.refuses("estimate other m", &["m:", "another plan"]);
    folder.refuses("release plan --rho 1 --records people.csv --domain other.json", &["domain differs"]);
    folder.refuses("estimate plan tally", &["not a geodp measurement"]);
    folder.refuses("inspect people.csv --rho 1", &["not a geodp plan"]);

    let mut bytes = fs::read(folder.path("plan")).unwrap();
    bytes[40] ^= 1;
    let folder = folder.with("flipped", &bytes).with("cut", &bytes[..30]);
    folder.refuses("estimate flipped m", &["altered"]);
    folder.refuses("release cut --rho 1 --tally tally", &["truncated"]);
}

#[test]
fn a_request_too_large_is_refused_with_its_size_and_the_limit() {
    let folder = Folder::new();
    folder
        .refuses("release ranges:100000 --rho 1 --counts four.csv", &["5,000,050,000", "67,108,864", "try"]);
    folder.refuses("plan identity:100000,identity:100000 --rho 1", &["10,000,000,000", "limit"]);
}

#[test]
fn a_plan_that_nothing_can_estimate_is_never_measured() {
    let folder = Folder::new().with("c.csv", "1\n".repeat(12_000));
    assert!(folder.ok("plan ranges:12000 --rho 1 -o plan").stderr.contains("not released"));
    folder.refuses("measure plan --rho 1 --counts c.csv -o m", &["72,006,000", "limit"]);
    folder.refuses("plan ranges:12000 --rho 1 --emit-c plan.h", &["72,006,000", "limit"]);
}

#[cfg(unix)]
#[test]
fn one_file_under_two_names_is_refused() {
    let folder = Folder::new();
    folder.ok("plan identity:sex --domain domain.json --rho 1 -o plan");
    folder.ok("tally plan --records people.csv -o tally");
    fs::hard_link(folder.path("people.csv"), folder.path("same.csv")).unwrap();
    fs::hard_link(folder.path("tally"), folder.path("same")).unwrap();
    folder.refuses("release plan --rho 1 --records people.csv same.csv", &["same.csv", "given twice"]);
    folder.refuses("release plan --rho 1 --tally tally same --disjoint-people", &["given twice"]);
    let piped = folder.shell("$GEODP release plan --rho 1 --records people.csv - < same.csv");
    assert!(piped.status == Some(2) && piped.stderr.contains("given twice"), "{}", piped.stderr);
}
