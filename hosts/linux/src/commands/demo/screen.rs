//! The demo's output: live on a terminal, and plain lines in a pipe.

use crate::commands::print;
use crate::error::Result;
use std::io::IsTerminal;
use std::time::{Duration, Instant};

const PLAIN_EVERY: Duration = Duration::from_millis(250);
const BAR_WIDTH: usize = 40;
const LIVE_LINES: usize = 4;

/// The motor and the two words, at one moment.
pub(super) struct Reading {
    pub(super) hertz: f64,
    pub(super) control: String,
    pub(super) status: String,
}

pub(super) struct Screen {
    live: bool,
    started: Instant,
    /// Live: the block at the bottom. Plain: the last reading printed.
    shown: String,
    shown_at: Instant,
}

impl Screen {
    pub(super) fn new() -> Self {
        let live =
            std::io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        Self { live, started: Instant::now(), shown: String::new(), shown_at: Instant::now() }
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    fn stamped(&self, who: &str, text: &str) -> String {
        format!("{:5.1} s  {who:<8} {text}\n", self.elapsed().as_secs_f64())
    }

    /// Moves up over the live block, and clears it.
    fn erase(&self) -> String {
        if self.live && !self.shown.is_empty() { format!("\x1b[{LIVE_LINES}A\x1b[J") } else { String::new() }
    }

    /// A line that stays.
    pub(super) fn say(&mut self, who: &str, text: &str) -> Result<()> {
        print(self.erase() + &self.stamped(who, text) + if self.live { &self.shown } else { "" })
    }

    /// Shows the present state. `always` prints it even if the last one was only just printed.
    pub(super) fn show(&mut self, Reading { hertz, control, status }: &Reading, always: bool) -> Result<()> {
        if self.live {
            let filled = ((hertz.abs() / 50.0 * BAR_WIDTH as f64).round() as usize).min(BAR_WIDTH);
            let bar = "#".repeat(filled) + &".".repeat(BAR_WIDTH - filled);
            // Wrapping is off meanwhile, so that the block keeps its height on a narrow terminal.
            let block = format!(
                "\x1b[?7l\n  motor    {hertz:6.2} Hz  [{bar}]\n  control  {control}\n  status   {status}\n\x1b[?7h"
            );
            let erase = self.erase();
            self.shown = block;
            return print(erase + &self.shown);
        }
        let line = format!("{hertz:6.2} Hz | control {control} | status {status}");
        if line == self.shown || !(always || self.shown_at.elapsed() >= PLAIN_EVERY) {
            return Ok(());
        }
        self.shown = line;
        self.shown_at = Instant::now();
        print(self.stamped("motor", &self.shown))
    }
}
