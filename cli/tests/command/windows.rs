//! `windows:W`, against the same queries written out.

use super::*;

const METHODS: [(&str, &str); 7] = [
    ("auto", "--epsilon 1e5"),
    ("gaussian", EXACT),
    ("laplace", "--epsilon 1e5"),
    ("k-norm", "--epsilon 1e5"),
    ("generalized-k-norm", "--epsilon 1e5"),
    ("decomposition", EXACT),
    ("spherical", EXACT),
];

fn count(cell: usize) -> i64 {
    (cell * cell % 11) as i64
}

/// The windows as a matrix in `w.csv`, and counts in `n.csv`.
fn written_out(width: usize, cells: usize) -> Folder {
    let row = |first: usize| {
        let entries = (0..cells).map(|cell| if (first..first + width).contains(&cell) { "1" } else { "0" });
        entries.collect::<Vec<_>>().join(",") + "\n"
    };
    let counts: String = (0..cells).map(|cell| format!("{}\n", count(cell))).collect();
    Folder::new().with("w.csv", (0..=cells - width).map(row).collect::<String>()).with("n.csv", counts)
}

fn moving_sums(width: usize, cells: usize) -> Vec<i64> {
    (0..=cells - width).map(|first| (first..first + width).map(count).sum()).collect()
}

#[test]
fn every_method_answers_windows_as_well_as_their_matrix() {
    for (width, cells) in [(1, 5), (3, 7), (5, 7), (7, 7)] {
        let folder = written_out(width, cells);
        for (method, budget) in METHODS {
            let release = |workload: &str| {
                folder.json(&format!("release {workload} --counts n.csv --method {method} {budget}"))
            };
            let named = release(&format!("windows:{width}:{cells}"));
            let matrix = release("w.csv");
            assert_eq!(rounded(&named), moving_sums(width, cells), "{method}");
            assert_eq!(named["rank"], matrix["rank"], "{method}");
            assert!(
                number(&named["total_variance"]) <= 1.001 * number(&matrix["total_variance"]),
                "{method}"
            );
        }
    }
}

#[test]
fn windows_reach_the_gaussian_optimum() {
    for (objective, optimum) in [("total", 260.5314), ("worst", 3.148)] {
        let plan = Folder::new().json(&format!("plan windows:7:90 --rho 0.5 --objective {objective}"));
        assert_near(number(&plan["objective_value"]), optimum);
    }
}

#[test]
fn windows_are_fitted_and_bounded_as_their_matrix_is() {
    let folder = written_out(3, 9);
    for projection in ["nearest", "likeliest", "full --max-records 100"] {
        let line = format!("release windows:3:9 --counts n.csv {EXACT} --projection {projection}");
        assert_eq!(rounded(&folder.json(&line)), moving_sums(3, 9));
    }
    for line in ["bounds # --rho 0.5", "discrepancy # --exact"] {
        let [named, matrix] =
            ["windows:3:9", "w.csv"].map(|workload| folder.json(&line.replace('#', workload)));
        for (name, value) in matrix.as_object().unwrap().iter().filter(|(_, value)| value.is_number()) {
            assert_near(number(&named[name]) + 1.0, number(value) + 1.0);
        }
    }
}

#[test]
fn windows_are_labelled_by_their_bins_in_any_product() {
    let domain = r#"{"day": {"edges": [0, 10, 20, 30], "missing": true}, "kind": ["a", "b"]}"#;
    let folder = Folder::new().with("d.json", domain).with("r.csv", "day,kind\n1,a\n11,a\n12,b\n25,b\n,b\n");
    let line = format!("release windows:2:day,identity:kind --records r.csv --domain d.json {EXACT}");
    assert_eq!(rounded(&folder.json(&line)), [2, 1, 1, 2, 0, 2]);
    let table = rows(&folder.ok(&format!("{line} --tidy")).stdout);
    let column = |name: &str| {
        let place = table[0].iter().position(|heading| heading == name).unwrap();
        table[1..].iter().step_by(2).map(|row| &*row[place]).collect::<Vec<_>>()
    };
    assert_eq!(column("day"), ["[0,20)", "[10,30]", "[20,30]+(missing)"]);
    assert_eq!(column("day_from"), ["0.0", "10.0", ""]);
    assert_eq!(column("day_to"), ["20.0", "30.0", ""]);
    assert_eq!(column("table")[0], "windows:2:day,identity:kind");
}

#[test]
fn a_window_that_does_not_fit_is_refused() {
    let folder = Folder::new();
    for workload in ["windows:0:9", "windows:10:9", "windows:-1:9", "windows:2.5:9", "windows:x:9"] {
        folder.refuses(&format!("plan {workload} --rho 1"), &["width", "from 1 to 9"]);
    }
    folder.refuses("plan windows:3:sex --domain domain.json --rho 1", &["from 1 to 2"]);
    for workload in ["windows", "windows:7", "windows:7:"] {
        folder.refuses(&format!("plan {workload} --rho 1"), &["windows:7:365"]);
    }
}

#[test]
fn long_windows_come_near_the_bound_and_have_the_error_that_they_state() {
    let folder = Folder::new();
    for (workload, excess) in [("windows:168:8760", 1.02), ("windows:7:100000", 1.001)] {
        let plan = folder.json(&format!("plan {workload} --rho 0.5"));
        assert!((1.0..excess).contains(&(number(&plan["total_variance"]) / number(&plan["lower_bound"]))));
    }
    let folder = folder.with("n.csv", "1000000\n".repeat(5000));
    let on_each_cell = 4901.0 * 100.0;
    for (options, most) in [
        ("--rho 0.5", 0.09),
        ("--rho 0.5 --objective worst", 0.09),
        ("--rho 0.5 --max-plan-bytes 400", 0.2),
        ("--epsilon 1", 1.0),
        ("--epsilon 1 --objective worst", 1.2),
    ] {
        let seen = folder.json(&format!("simulate windows:100:5000 --counts n.csv {options} --trials 30"));
        let stated = number(&seen["total_variance"]);
        let agrees = |variance: f64| {
            (number(&seen["mean_total_squared_error"]) - variance).abs()
                < 4.0 * number(&seen["standard_error"])
        };
        assert!(agrees(stated) && !agrees(1.3 * stated), "{options}: {stated}");
        assert!(stated < most * on_each_cell, "{options}: {stated}");
    }
}

#[test]
fn the_bound_for_long_windows_is_below_what_a_matrix_reaches() {
    // Both reduce to 11 windows on 21 cells, but only the first is planned as a matrix.
    let [short, long] = ["windows:11:21", "windows:1999990:2000000"]
        .map(|workload| Folder::new().json(&format!("plan {workload} --rho 0.5")));
    let bound = number(&long["lower_bound"]) / number(&short["total_variance"]);
    assert!((0.3..1.0).contains(&bound), "{bound}");
}
