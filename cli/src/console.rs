//! Standard error: notes, warnings and progress.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use geodp_host::internal::lock;
use geodp_host::{Level, Listener, Remark, Step};
use indicatif::{ProgressBar, ProgressStyle};

const TICK: Duration = Duration::from_millis(100);
/// Quicker work shows no bar.
const BAR_AFTER: Duration = Duration::from_millis(500);
/// Off a terminal, long work prints a line this often.
const LINE_EVERY: Duration = Duration::from_secs(10);
const BAR_STEPS: u64 = 1000;

/// Unlike `eprintln!`, it does not panic when nobody is listening.
pub fn print(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

#[derive(Default)]
struct Activity {
    stage: Option<&'static str>,
    fraction: Option<f64>,
    /// The fraction depends on private data, so it must reach no log.
    is_private: bool,
    bar: Option<ProgressBar>,
}

impl Activity {
    fn draw(&mut self, stage: &'static str) {
        let template =
            if self.fraction.is_some() { "{spinner} {msg} {bar:30} {percent}%" } else { "{spinner} {msg}" };
        let bar = self.bar.get_or_insert_with(|| ProgressBar::new(BAR_STEPS));
        bar.set_style(
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        bar.set_message(stage);
        bar.set_position((self.fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
        bar.tick();
    }

    fn log(&self, stage: &str) {
        match self.fraction.filter(|_| !self.is_private) {
            Some(fraction) => print(format_args!("working: {stage}, {:.0}%", 100.0 * fraction)),
            None => print(format_args!("working: {stage}")),
        }
    }

    fn erase(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }
}

/// Progress is shown by a thread of its own, so that one long step is not silent.
pub struct Console {
    quiet: bool,
    activity: Arc<Mutex<Activity>>,
    ticker: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let activity = Arc::new(Mutex::new(Activity::default()));
        let ticker = if quiet { None } else { start_ticker(Arc::clone(&activity)) };
        Self { quiet, activity, ticker }
    }

    /// Starts a step whose length is not known.
    pub fn stage(&self, stage: &'static str) {
        self.set(Some(stage), None, false);
    }

    fn set(&self, stage: Option<&'static str>, fraction: Option<f64>, is_private: bool) {
        let mut activity = lock(&self.activity);
        activity.stage = stage;
        activity.fraction = fraction;
        activity.is_private = is_private;
    }

    fn line(&self, line: impl Display) {
        let mut activity = lock(&self.activity);
        activity.erase();
        print(line);
    }
}

impl Listener for Console {
    fn step(&self, step: Step) -> bool {
        self.set(Some(step.stage), step.fraction, step.is_private);
        true
    }

    /// `--quiet` keeps what the results would mislead without.
    fn remark(&self, remark: &Remark) {
        match remark.level {
            Level::Note if self.quiet => {}
            Level::Note => self.line(&remark.text),
            _ => self.line(format_args!("warning: {}", remark.text)),
        }
    }

    fn clear(&self) {
        self.set(None, None, false);
        lock(&self.activity).erase();
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.clear();
        if let Some((stop, thread)) = self.ticker.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// The thread ends when the sender is dropped.
fn start_ticker(activity: Arc<Mutex<Activity>>) -> Option<(Sender<()>, JoinHandle<()>)> {
    let (stop, stopped) = mpsc::channel();
    let on_terminal = io::stderr().is_terminal();
    let mut since = Instant::now();
    let tick = move || {
        while stopped.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            let mut activity = lock(&activity);
            let Some(stage) = activity.stage else { continue };
            if on_terminal && since.elapsed() >= BAR_AFTER {
                activity.draw(stage);
            } else if since.elapsed() >= LINE_EVERY {
                activity.log(stage);
                since = Instant::now();
            }
        }
    };
    thread::Builder::new().spawn(tick).ok().map(|thread| (stop, thread))
}
