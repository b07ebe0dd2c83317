//! Devices, two servers and an analyst, each with their own commands.

use std::fs;

use serde_json::json;

use super::{EXACT, Folder, PEOPLE, assert_near, number, numbers, rounded};

/// With `p`, a plan for `prefix:4`, and three devices' shares of the period `may` in the folders `a` and `b`.
fn fleet(sharing: &str) -> Folder {
    let folder = Folder::new();
    folder.ok("plan prefix:4 --rho 0.5 -o p");
    for server in ["a", "b"] {
        fs::create_dir(folder.path(server)).unwrap();
        folder.ok(&format!("keys -o server-{server}"));
    }
    for device in 1..=3 {
        folder.ok(&format!("share p --counts four.csv --period may --tag m{device} -o m{device} {sharing}"));
        for server in ["a", "b"] {
            fs::rename(
                folder.path(&format!("m{device}.{server}")),
                folder.path(&format!("{server}/m{device}")),
            )
            .unwrap();
        }
    }
    folder
}

/// Also with each server's sum, such as `a.sum`, and its half, such as `a.half`.
fn measured(budget: &str) -> Folder {
    let folder = fleet("");
    for server in ["a", "b"] {
        folder.ok(&format!("tally p --shares {server} --period may -o {server}.sum"));
        folder.ok(&format!("measure p {budget} --tally {server}.sum -o {server}.half"));
    }
    folder
}

fn bytes(folder: &Folder, name: &str) -> Vec<u8> {
    fs::read(folder.path(name)).unwrap()
}

#[test]
fn sealed_shares_become_answers_though_one_is_lost_and_one_repeated() {
    let folder = fleet("--seal-to server-a.pub server-b.pub");
    fs::remove_file(folder.path("a/m1")).unwrap();
    fs::copy(folder.path("b/m2"), folder.path("b/again")).unwrap();
    let tally = |own: &str| format!("tally p --shares {own} --period may --key server-{own}.key");
    for own in ["a", "b"] {
        folder.ok(&format!("{} --list {own}.list", tally(own)));
    }
    for (own, other, rejected) in [("a", "b", 0), ("b", "a", 2)] {
        let sum = folder.json(&format!("{} --only {other}.list -o {own}.sum", tally(own)));
        assert_eq!(
            [&sum["server"], &sum["reports"], &sum["rejected"]],
            [&json!(own), &json!(2), &json!(rejected)]
        );
        folder.ok(&format!("measure p {EXACT} --tally {own}.sum -o {own}.half"));
    }
    let answers = folder.json("estimate p b.half a.half");
    assert_eq!((rounded(&answers), &answers["reports"]), (vec![20, 60, 120, 200], &json!(2)));
}

#[test]
fn a_share_that_arrives_after_the_lists_is_kept_out_by_the_servers_own_list() {
    let folder = fleet("");
    folder.ok("tally p --shares a/m1 a/m2 --period may --list a.list");
    folder.ok("tally p --shares b --period may --list b.list");
    let set = |line: &str| folder.json(&format!("tally p --period may -o sum {line}"))["report_set"].clone();
    assert_ne!(set("--shares a --only b.list"), set("--shares b --only a.list"));
    assert_eq!(set("--shares a --only b.list --only a.list"), set("--shares b --only a.list"));
}

#[test]
fn records_with_a_domain_take_every_projection_and_a_stripped_plan_serves_the_servers() {
    let folder = Folder::new();
    folder.ok("plan prefix:region --domain domain.json --epsilon 1 --delta 1e-6 --method decomposition -o p");
    folder.ok("inspect p --rho 1 --stripped -o stripped");
    folder.ok("share p --records people.csv --period may -o all");
    for server in ["a", "b"] {
        folder.ok(&format!("tally stripped --shares all.{server} --period may -o {server}.sum"));
        folder.ok(&format!(
            "measure stripped --epsilon 1000 --delta 1e-6 --tally {server}.sum -o {server}.half"
        ));
    }
    let truth = numbers(&folder.json(&format!("release prefix:region {PEOPLE} {EXACT}"))["answers"]);
    for projection in geodp::Projection::ALL.iter().map(|projection| projection.name()) {
        let fitted =
            folder.json(&format!("estimate p a.half b.half --projection {projection} --max-records 100000"));
        let is_near = numbers(&fitted["answers"])
            .iter()
            .zip(&truth)
            .all(|(answer, truth)| (answer - truth).abs() < 2.0);
        assert!(is_near && fitted["projection"] == projection, "{projection}");
    }
}

#[test]
fn the_estimate_states_the_weaker_guarantee_whom_it_trusts_and_the_forecast_error() {
    let folder = measured("--rho 0.5");
    let forecast = folder.json("inspect p --rho 0.5 --devices 100");
    let variance = |report: &serde_json::Value| number(&report["total_variance"]);
    assert_near(
        variance(&folder.json("estimate p a.half b.half")),
        variance(&forecast["fleet"]["two_servers"]),
    );
    assert_near(variance(&forecast["fleet"]["each_device"]), 100.0 * variance(&forecast));

    folder.ok("measure p --rho 2 --tally b.sum -o b.half");
    let joined = folder.json("estimate p a.half b.half");
    assert_eq!(joined["guarantee"]["rho"], 2.0);
    assert_near(variance(&joined), 1.25 * variance(&forecast));
    let said = folder.ok("estimate p a.half b.half").stderr;
    assert!(
        said.contains("weaker") && said.contains("one server is honest") && !said.contains("budgets add"),
        "{said}"
    );
}

#[test]
fn halves_are_joined_only_in_matching_pairs() {
    let folder = measured(EXACT);
    let half = |plan: &str, shares: &str, period: &str, name: &str| {
        folder.ok(&format!("tally {plan} --shares {shares} --period {period} -o sum"));
        folder.ok(&format!("measure {plan} {EXACT} --tally sum -o {name}"));
    };
    folder.ok("plan identity:4 --rho 0.5 -o q");
    folder.ok("share q --counts four.csv --period may -o q");
    folder.ok("share p --counts four.csv --period june -o june");
    half("p", "b/m1 b/m2", "may", "fewer");
    half("p", "a/m1 a/m3", "may", "others");
    half("q", "q.b", "may", "other-plan");
    half("p", "june.a", "june", "june-a");
    half("p", "june.b", "june", "june-b");
    folder.ok(&format!("measure p {EXACT} --counts four.csv -o central"));
    for (halves, cause) in [
        ("a.half", "only server A's half"),
        ("b.half central", "only server B's half"),
        ("a.half fewer", "different reports"),
        ("others fewer", "different reports"),
        ("a.half june-b", "different periods"),
        ("a.half other-plan", "another plan"),
        ("a.half a.half", "one server"),
        ("a.half b.half a.half b.half", "count twice"),
        ("a.half b.half --rho 1", "options say otherwise"),
        ("a.sum b.sum", "not a geodp measurement"),
    ] {
        folder.refuses(&format!("estimate p {halves} -o answers.csv"), &[cause]);
    }
    assert_eq!(rounded(&folder.json("estimate p a.half june-a june-b b.half")), [40, 120, 240, 400]);
}

#[test]
fn a_ledger_lets_a_period_be_measured_once_whatever_its_reports_or_tag() {
    let folder = measured(EXACT);
    folder.ok("ledger l --rho 1");
    folder.ok("tally p --shares a/m1 --period may -o one.sum");
    let measure = |rest: &str| format!("measure p --ledger l {rest}");
    folder.refuses(&measure("--rho 2 --tally a.sum -o first"), &["too little left"]);
    folder.refuses(&measure("--share 1/2 --tally a.sum -o missing/first"), &["folder does not exist"]);
    folder.ok(&measure("--share 1/2 --tally a.sum -o first"));
    folder.refuses(&measure("--share 1/2 --tally one.sum --tag new -o second"), &["measured only once"]);
    folder.refuses(&measure("--share 1/4 --tally a.sum -o second"), &["measured only once"]);
    folder.refuses(&measure("--share 1/2 --tally b.sum -o second"), &["measured only once"]);
    assert_eq!(folder.json("ledger l")["spent"], 0.5);

    folder.ok("share p --counts four.csv --period june -o june");
    folder.ok("tally p --shares june.a --period june -o june.sum");
    folder.ok(&measure("--share 1/2 --tally june.sum -o june"));
    assert!(
        folder
            .ok(&measure("--share 1/2 --tally a.sum --tag new -o retry"))
            .stderr
            .contains("that half again")
    );
    assert_eq!(bytes(&folder, "retry"), bytes(&folder, "first"));
    let ledger = folder.json("ledger l");
    assert_eq!((&ledger["spent"], &ledger["releases"]), (&json!(1.0), &json!(2)));
}

#[test]
fn the_limit_on_contributions_is_the_servers_own() {
    let folder = fleet("--contributions 3");
    let limit = |rest: &str| {
        folder.json(&format!("measure p --rho 1 --tally sum -o half {rest}"))["guarantee"]["contributions"]
            .clone()
    };
    assert!(folder.ok("tally p --shares a --period may -o sum").stderr.contains("--contributions 3"));
    folder.refuses("measure p --rho 1 --tally sum -o half", &["declares up to 3", "--contributions 3"]);
    folder.refuses("measure p --rho 1 --tally sum -o half --contributions 2", &["--contributions is 2"]);
    assert_eq!(limit("--contributions 4"), 4);

    folder.ok("share p --counts four.csv --period may --contributions 6 -o greedy");
    let sum = folder.json("tally p --shares greedy.a a --period may --contributions 5 -o sum");
    assert_eq!((&sum["reports"], &sum["rejections"]), (&json!(3), &json!({"over_limit": 1})));
    assert_eq!([limit(""), limit("--contributions 9")], [5, 9]);
}

#[test]
fn a_ledger_for_rows_charges_more_where_devices_keep_one_row_of_each_person() {
    let folder = Folder::new().with("rows.csv", "id,x\nann,0\nann,1\n").with("x.json", r#"{"x": 2}"#);
    folder.ok("plan identity:x --domain x.json --rho 1 -o p");
    folder.ok("ledger l --rho 1");
    let cost = |period: &str, rest: &str| {
        folder.ok(&format!("share p --records rows.csv --period {period} -o m {rest}"));
        folder.ok(&format!("tally p --shares m.b --period {period} -o sum"));
        number(&folder.json("measure p --rho 0.1 --tally sum --ledger l -o half")["ledger"]["cost"])
    };
    assert_near(cost("may", ""), 0.1);
    assert_near(cost("june", "--id-column id"), 0.4);

    for name in ["one", "two"] {
        folder.ok(&format!("tally p --records rows.csv --id-column id -o {name}"));
    }
    folder.refuses("share p --tally one two --disjoint-people --period july -o m", &["kept one row"]);
}

#[test]
fn sums_from_several_machines_merge_unless_they_differ_or_overlap() {
    let folder = measured(EXACT);
    folder.ok("tally p --shares a/m1 --period may -o one.sum --list one.list");
    folder.ok("tally p --shares a/m2 a/m3 --period may -o rest.sum");
    for line in ["--tally one.sum rest.sum", "--tally one.sum --shares a"] {
        assert_eq!(folder.json(&format!("tally p {line} -o merged.sum"))["reports"], 3);
        assert_eq!(bytes(&folder, "merged.sum"), bytes(&folder, "a.sum"));
    }
    folder.ok(&format!("measure p {EXACT} --tally rest.sum one.sum -o merged"));
    assert_eq!(rounded(&folder.json("estimate p merged b.half")), [30, 90, 180, 300]);

    folder.ok("share p --counts four.csv --period june -o june");
    folder.ok("tally p --shares june.a --period june -o june.sum");
    folder.ok("tally p --counts four.csv -o plain");
    folder.ok("plan identity:4 --rho 0.5 -o q");
    for (line, cause) in [
        ("p --tally one.sum a.sum", "\"m1\" is in two"),
        ("p --tally one.sum one.sum", "\"m1\" is in two"),
        ("p --tally one.sum b.sum", "other server's"),
        ("p --tally one.sum june.sum", "\"june\""),
        ("p --tally one.sum --period june", "\"may\""),
        ("p --tally plain one.sum", "not a server's sum"),
        ("q --tally one.sum", "another plan"),
    ] {
        folder.refuses(&format!("tally {line} -o out"), &[cause]);
        folder.refuses(&format!("measure {line} {EXACT} -o out"), &[cause]);
    }
    folder.refuses("tally p --tally a.sum --only one.list -o out", &["\"m2\"", "--only"]);
    folder.refuses("release p --tally a.sum --rho 1", &["a.sum", "geodp measure"]);
    folder.refuses("measure p --tally a.sum --rho 1 --packed -o out", &["--packed"]);
    folder.refuses("measure p --tally a.sum --rho 1 --seed 1 -o out", &["seed"]);
    folder.refuses("measure p --tally a.sum --rho 1 -o a.sum", &["overwrite an input"]);
}

#[test]
fn mistakes_at_a_server_are_refused_with_their_cause() {
    let folder = fleet("").with("cut.list", "m1 0123456789abcdef\r\nm2 0123").with("empty.list", "");
    folder.ok("share p --counts four.csv --period may --seal-to server-a server-b -o sealed");
    for (line, cause) in [
        ("--shares a", "--period"),
        ("--shares a --period june", "3 of another period"),
        ("--shares a nowhere --period may", "nowhere: there is no such file"),
        ("--shares a b --period may", "--server"),
        ("--shares a --period may --server b", "3 for the other server"),
        ("--shares four.csv --period may", "1 damaged"),
        ("--shares a --period may --key server-a.key", "3 not sealed"),
        ("--shares sealed.a --period may", "no --key"),
        ("--shares sealed.a --period may --key server-b.key", "another key"),
        ("--shares sealed.a --period may --key server-a.pub", "this is a public key"),
        ("--shares a --period may --only cut.list", "cut.list, line 2"),
        ("--shares a --period may --only empty.list", "3 not in the --only list"),
        ("--shares a --period may --list out", "two outputs"),
        ("--shares a --period may --counts four.csv", "more than one kind"),
        ("--shares a --period may --id-column id", "--id-column"),
        ("--counts four.csv --period may", "--period is for"),
    ] {
        folder.refuses(&format!("tally p {line} -o out"), &[cause]);
    }
    assert_eq!(
        folder.json("tally p --shares a b --period may --server b -o out")["rejections"],
        json!({"other_server": 3})
    );
}

#[test]
fn mistakes_at_a_device_leave_no_share() {
    let folder = fleet("");
    fs::copy(folder.path("server-a.pub"), folder.path("copy.pub")).unwrap();
    fs::create_dir(folder.path("taken.b")).unwrap();
    for (line, cause) in [
        ("-o m", "--period"),
        ("-o m --period=", "0 bytes"),
        ("-o m --period 123456789012345678901234567890123", "33 bytes"),
        ("-o m --period may --tag=", "tag is empty"),
        ("-o m --period may --seal-to server-a.pub copy.pub", "the same key"),
        ("-o m --period may --seal-to server-a.pub server-b.key", "secret key"),
        ("-o m --period may --seal-to four.csv server-b.pub", "not a server's public key"),
        ("-o m --period may --seal-to server-a.pub", "--seal-to"),
        ("-o - --period may", "two files"),
        ("-o taken --period may", "taken.b"),
    ] {
        folder.refuses(&format!("share p --counts four.csv {line}"), &[cause]);
    }
}

#[test]
fn keys_are_never_replaced() {
    let folder = fleet("").with("lone.pub", "");
    let before = bytes(&folder, "server-a.key");
    folder.refuses("keys -o server-a", &["server-a.key", "taken"]);
    folder.refuses("keys -o lone", &["lone.pub", "taken"]);
    folder.refuses(
        "share p --counts four.csv --period may --seal-to server-a.pub server-b.pub -o missing/m",
        &["folder"],
    );
    folder.refuses("tally p --counts four.csv -o server-a.key", &["secret key"]);
    assert_eq!(bytes(&folder, "server-a.key"), before);
}

#[cfg(unix)]
#[test]
fn secrets_are_private_and_shares_can_be_piped() {
    use std::os::unix::fs::PermissionsExt;

    let folder = measured(EXACT);
    let ran = folder.shell(
        "umask 022 && cat a/* | $GEODP tally p --shares - --period may -o piped.sum --list piped.list",
    );
    assert_eq!(
        (ran.status, bytes(&folder, "piped.sum")),
        (Some(0), bytes(&folder, "a.sum")),
        "{}",
        ran.stderr
    );
    let mode = |name| fs::metadata(folder.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(
        ["server-a.key", "a/m1", "b/m1", "piped.sum", "piped.list"].map(mode),
        [0o600, 0o600, 0o600, 0o600, 0o644]
    );
}

#[test]
fn inspect_shows_what_is_public_of_each_file() {
    let folder = measured("--rho 0.5");
    let [share, sum, half, secret, public] = ["b/m2", "b.sum", "b.half", "server-b.key", "server-b.pub"]
        .map(|name| folder.json(&format!("inspect {name}")));
    assert_eq!([&share["kind"], &share["server"], &share["tag"]], ["share", "b", "m2"]);
    assert_eq!((&sum["period"], &sum["reports"]), (&json!("may"), &json!(3)));
    assert_eq!((&half["report_set"], &half["period_id"]), (&sum["report_set"], &share["period_id"]));
    assert_eq!(half["guarantee"]["rho"], 0.5);
    assert_eq!(secret, json!({"kind": "secret key"}));
    assert_ne!(public["fingerprint"], folder.json("inspect server-a.pub")["fingerprint"]);
}

#[test]
fn files_from_earlier_releases_give_the_same_sums_and_answers() {
    let folder = Folder::new();
    let frozen = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/compatibility/v1");
    for entry in fs::read_dir(frozen).unwrap().map(Result::unwrap) {
        if let Some(name) =
            entry.file_name().to_str().filter(|name| name.starts_with("servers") || *name == "laplace.plan")
        {
            fs::copy(entry.path(), folder.path(name)).unwrap();
        }
    }
    for (own, other) in [("a", "b"), ("b", "a")] {
        let shares =
            format!("--shares servers-{own}.inbox --key servers-{own}.key --only servers-{other}.list");
        folder.ok(&format!("tally laplace.plan {shares} --period 2026-05 --contributions 3 -o {own}.sum"));
        assert_eq!(
            bytes(&folder, &format!("{own}.sum")),
            bytes(&folder, &format!("servers-{own}.server-sum"))
        );
        folder.ok(&format!(
            "measure laplace.plan --epsilon 1e4 --tally servers-{own}.server-sum -o {own}.half"
        ));
    }
    let truth = rounded(&folder.json("estimate laplace.plan servers-a.half servers-b.half"));
    assert_eq!(truth, (1..=40).map(|cell| cell * (cell + 1)).collect::<Vec<_>>());
    assert_eq!(rounded(&folder.json("estimate laplace.plan a.half servers-b.half")), truth);
}
