//! What `rows.c` does, through `geodp_host::Dataset`.

use std::error::Error;
use std::io::{stdin, stdout};
use std::process::ExitCode;

use geodp_host::{Dataset, Options, Plan, Value};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A value's type, and its text.
fn decoded(line: &str) -> Result<(char, String)> {
    let bytes = (1..line.len()).step_by(2).map(|at| u8::from_str_radix(&line[at..at + 2], 16));
    let text = String::from_utf8(bytes.collect::<std::result::Result<_, _>>()?)?;
    Ok((line.chars().next().ok_or("an empty line")?, text))
}

fn value((kind, text): &(char, String)) -> Result<Value<'_>> {
    Ok(match kind {
        'i' => Value::Integer(text.parse()?),
        'd' => Value::Double(text.parse()?),
        'f' => Value::Single(text.parse()?),
        't' => text.as_str().into(),
        _ => Value::Blank,
    })
}

fn run(words: &[&str]) -> Result<()> {
    let [_, plan, options, tally, names @ ..] = words else { return Err("too few arguments".into()) };
    let options = Options::new(options)?;
    let data = Dataset::new(&Plan::new(plan, &options)?, &options)?;
    let mut rows = data.rows(names)?;
    let fields = stdin().lines().map(|line| decoded(&line?)).collect::<Result<Vec<_>>>()?;
    for record in fields.chunks(names.len()) {
        rows.add(&record.iter().map(value).collect::<Result<Vec<_>>>()?)?;
    }
    std::fs::write(tally, data.save(&options)?.saved())?;
    Ok(data.release(&options)?.write_json(&mut stdout())?)
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().collect();
    match run(&words.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}
