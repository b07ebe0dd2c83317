//! The library as a Rust program uses it.

use std::sync::Arc;

use geodp_host::{
    Dataset, ErrorKind, Listener, Options, People, Plan, Report, Result, Step, Stream, TableColumn, Value,
};
use serde_json::{Value as Json, json};

/// With so large a budget that answers can be rounded to the true ones.
fn options(words: &str, domain: &str) -> Options {
    let mut options = Options::new(&format!("--rho 1e9 {words}")).unwrap();
    options.set_domain(domain);
    options
}

fn data_of(workload: &str, options: &Options, names: &[&str], rows: &[&[Value]]) -> Result<Dataset> {
    let data = Dataset::new(&Plan::new(workload, options)?, options)?;
    let mut adder = data.rows(names)?;
    rows.iter().try_for_each(|row| adder.add(row))?;
    Ok(data)
}

fn json_of(report: &Report) -> Json {
    let mut text = Vec::new();
    report.write_json(&mut text).unwrap();
    serde_json::from_slice(&text).unwrap()
}

fn rounded(report: &Report) -> Vec<i64> {
    json_of(report)["answers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|answer| answer.as_f64().unwrap().round() as i64)
        .collect()
}

#[test]
fn an_id_column_in_shared_options_does_not_make_a_device_drop_events() {
    let prepared = |words: &str| {
        let options = options(&format!("--prepared --contributions 2 {words}"), r#"{"x": 4}"#);
        let report = Plan::new("prefix:x", &options).unwrap().inspect(&options).unwrap();
        (report.saved().to_vec(), json_of(&report)["guarantee"]["enforced"].clone())
    };
    assert_eq!(prepared("--id-column user"), prepared(""));
    assert_ne!(prepared("--one-person"), prepared(""));
}

#[test]
fn a_float_of_32_bits_falls_where_its_decimal_does() {
    let options = options("--on-invalid skip", r#"{"x": {"min": -1, "max": 1, "bins": 200}}"#);
    let on_edges = (-101..=101).map(|hundredths| hundredths as f32 / 100.0);
    let floats: Vec<f32> = on_edges.flat_map(|float| [float.next_down(), float, float.next_up()]).collect();
    let counts = |value: &dyn Fn(usize) -> Value<'static>| {
        let rows: Vec<[Value; 1]> = (0..floats.len()).map(|row| [value(row)]).collect();
        let rows: Vec<&[Value]> = rows.iter().map(|row| &row[..]).collect();
        rounded(&data_of("identity:x", &options, &["x"], &rows).unwrap().release(&options).unwrap())
    };
    let by_decimal = counts(&|row| Value::Double(floats[row].to_string().parse().unwrap()));
    assert_eq!(counts(&|row| Value::Single(floats[row])), by_decimal);
    assert_ne!(counts(&|row| Value::Double(floats[row].into())), by_decimal);
}

#[test]
fn a_grid_too_large_to_list_is_counted_alike_on_many_threads() {
    let options = options("--threads 4", r#"{"a": 2000, "b": 2000, "c": 2}"#);
    let data = Dataset::new(&Plan::new("marginals:1", &options).unwrap(), &options).unwrap();
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let mut rows = data.rows(&["c", "b", "a"]).unwrap();
            scope.spawn(move || {
                (0..2000).for_each(|bin| rows.add(&[1.into(), thread.into(), bin.into()]).unwrap())
            });
        }
    });
    let expected = [vec![4; 2000], vec![2000; 4], vec![0; 1996], vec![0, 8000]].concat();
    assert_eq!(rounded(&data.release(&options).unwrap()), expected);
}

#[test]
fn a_histogram_with_no_file_is_in_the_json() {
    let options = options("--projection nearest --histogram", r#"{"x": 2}"#);
    let report = data_of("prefix:x", &options, &["x"], &[&[1.into()]]).unwrap().release(&options).unwrap();
    let fitted: Vec<f64> = serde_json::from_value(json_of(&report)["histogram"].clone()).unwrap();
    assert_eq!(fitted.iter().map(|count| count.round()).collect::<Vec<_>>(), [0.0, 1.0]);
}

struct StopAfterNoise(std::sync::atomic::AtomicBool);

impl Listener for StopAfterNoise {
    fn step(&self, step: Step) -> bool {
        !self.0.fetch_or(step.stage == "drawing noise", std::sync::atomic::Ordering::Relaxed)
    }
}

#[test]
fn a_fit_that_does_not_finish_leaves_the_unbiased_answers() {
    let mut options = options("--projection likeliest", r#"{"x": 3}"#);
    options.set_listener(Arc::new(StopAfterNoise(false.into())));
    let data = data_of("prefix:x", &options, &["x"], &[&[1.into()]]).unwrap();
    let report = data.release(&options).unwrap();
    assert_eq!(report.failure().map(|failure| failure.kind()), Some(ErrorKind::Cancelled));
    assert_eq!((rounded(&report), &json_of(&report)["projection"]), (vec![0, 1, 1], &json!("none")));
}

#[test]
fn synthetic_records_with_no_file_are_in_the_report() {
    let domain = r#"{"x": {"edges": [0, 5]}, "unused": 9, "y": ["a", "=b"]}"#;
    let release = |words| {
        let options = options(words, domain);
        let row: &[Value] = &[1.into(), "=b".into()];
        data_of("identity:y,identity:x", &options, &["x", "y"], &[row, row])
            .unwrap()
            .release(&options)
            .unwrap()
    };
    assert!(release("--projection whole").synthetic().is_none());
    let labels = TableColumn::Labels { distinct: vec!["=b".to_owned()], places: vec![0, 0] };
    assert_eq!(
        release("--projection whole --synthetic").synthetic().unwrap().columns(),
        [("x".to_owned(), TableColumn::Numbers(vec![2.5; 2])), ("y".to_owned(), labels)]
    );
}

struct StopSearch;

impl Listener for StopSearch {
    fn step(&self, step: Step) -> bool {
        step.stage != "fitting the answers"
    }
}

#[test]
fn a_cancelled_whole_fit_leaves_its_data_set_and_says_so() {
    let mut options = options("--projection whole --synthetic", r#"{"x": 50}"#);
    options.set_listener(Arc::new(StopSearch));
    let data = Dataset::new(&Plan::new("identity:x", &options).unwrap(), &options).unwrap();
    data.set_counts((0..50).collect(), &[50], &[]).unwrap();
    let report = data.release(&options).unwrap();
    assert_eq!(report.failure().map(|failure| failure.kind()), Some(ErrorKind::Cancelled));
    assert_eq!(json_of(&report)["fit"]["cancelled"], true);
    let [(_, TableColumn::Numbers(bins))] = &report.synthetic().unwrap().columns()[..] else { panic!() };
    let mut counts = vec![0; 50];
    bins.iter().for_each(|&bin| counts[bin as usize] += 1);
    assert_eq!((bins.len(), rounded(&report)), (1225, counts));
}

#[test]
fn no_record_can_be_added_once_the_people_are_forgotten() {
    let options = options("--id-column id", r#"{"x": 1}"#);
    let ann: &[Value] = &["ann".into(), 0.into()];
    let data = data_of("identity:x", &options, &["id", "x"], &[ann]).unwrap();
    let mut rows = data.rows(&["id", "x"]).unwrap();
    let saved = data.save(&options).unwrap();
    assert!(rows.add(ann).is_err() && data.set_counts(vec![5], &[1], &[]).is_err());

    let merged = data_of("identity:x", &options, &["id", "x"], &[ann]).unwrap();
    merged.add_tally(saved.saved(), People::Overlapping).unwrap();
    let report = merged.release(&options).unwrap();
    assert_eq!((rounded(&report), &json_of(&report)["guarantee"]["contributions"]), (vec![2], &json!(2)));
}

#[test]
fn quantiles_of_loose_rows_go_by_group_and_leave_out_blanks() {
    let domain = r#"{"pay": ["<=50K", ">50K"], "x": {"edges": [0, 10, 20, 40], "missing": true}}"#;
    let options = options("--quantiles 0.5", domain);
    let low: &[Value] = &["<=50K".into(), 15.into()];
    let high: &[Value] = &[">50K".into(), 25.into()];
    let blank: &[Value] = &["<=50K".into(), Value::Blank];
    let data = data_of("identity:pay,prefix:x", &options, &["pay", "x"], &[low, high, blank, blank]).unwrap();
    let released = json_of(&data.release(&options).unwrap());
    let without_domain = Options::new("--quantiles 0.5").unwrap();
    for (options, values) in [(&options, [15.0, 30.0]), (&without_domain, [1.0, 2.0])] {
        let found = json_of(&geodp_host::quantiles(&released.to_string(), options).unwrap());
        let found = found["quantiles"].as_array().unwrap();
        assert_eq!(found.iter().map(|each| each["value"].as_f64().unwrap()).collect::<Vec<_>>(), values);
        assert_eq!(found[1]["labels"], released["quantiles"][1]["labels"]);
    }
}

fn step_of(stream: &Stream, count: u64) -> Dataset {
    let data = stream.dataset().unwrap();
    data.set_counts(vec![count], &[1], &[]).unwrap();
    data
}

#[test]
fn a_stream_in_memory_consumes_data_only_for_a_step_that_it_takes() {
    let [opening, none, second, other] =
        ["--rho 1e9 --steps 3", "", "--step 2", "--rho 1"].map(|words| Options::new(words).unwrap());
    let stream = Stream::new(&Plan::new("total:1", &opening).unwrap(), &opening).unwrap();
    assert!(stream.latest(&none).is_err());
    let data = step_of(&stream, 7);
    assert_eq!(stream.step(&data, &second).err().unwrap().kind(), ErrorKind::Input);
    assert_eq!(rounded(&stream.step(&data, &none).unwrap()), [7]);
    assert!(stream.step(&data, &none).err().unwrap().to_string().contains("already measured"));

    let data = step_of(&stream, 30);
    assert_eq!(stream.step(&data, &other).err().unwrap().kind(), ErrorKind::Budget);
    let with_nothing = stream.step(&stream.dataset().unwrap(), &second).unwrap();
    assert_eq!(stream.step(&data, &second).unwrap().saved(), with_nothing.saved());
    assert_eq!(rounded(&with_nothing), [7]);
    assert_eq!(rounded(&stream.step(&data, &opening).unwrap()), [37]);

    assert_eq!(stream.step(&step_of(&stream, 1), &none).err().unwrap().kind(), ErrorKind::Exhausted);
    assert_eq!((stream.steps_taken(), rounded(&stream.latest(&none).unwrap())), (3, vec![37]));
}

#[cfg(unix)]
#[test]
fn an_open_stream_keeps_its_file_to_itself_and_stops_if_that_is_taken_away() {
    let folder = tempfile::tempdir().unwrap();
    let [state, moved] = ["state", "moved"].map(|name| folder.path().join(name));
    let options =
        Options::from_words(["--rho=1e9", "--steps=9", "--state", state.to_str().unwrap()]).unwrap();
    let plan = Plan::new("total:1", &options).unwrap();
    let stream = Stream::new(&plan, &options).unwrap();
    for _ in 0..2 {
        stream.step(&step_of(&stream, 5), &options).unwrap();
        assert!(Stream::new(&plan, &options).err().unwrap().to_string().contains("another process"));
    }

    std::fs::rename(&state, &moved).unwrap();
    let data = step_of(&stream, 100);
    assert!(stream.step(&data, &options).is_err() && !state.exists());
    std::fs::rename(&moved, &state).unwrap();
    // That step was drawn and not stored, so it is never shown.
    assert!(stream.latest(&options).is_err() && stream.steps_taken() == 2);
    drop(stream);
    assert_eq!(rounded(&Stream::new(&plan, &options).unwrap().step(&data, &options).unwrap()), [110]);
}
