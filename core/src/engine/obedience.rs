//! Compares what the drive was told with what its status says.

use crate::plugin::Drive;
use crate::time::{Duration, Instant};

/// How long a drive may take to show that it runs.
const START_WITHIN: Duration = Duration::from_millis(1000);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Obedience {
    /// Since when the drive has held a run command, and a setpoint at which it has to turn.
    run_since: Option<Instant>,
    speed_since: Option<Instant>,
    /// Since when it has held a setpoint of 0.
    zero_since: Option<Instant>,
    /// What the last status said.
    running: Option<bool>,
    ran_at: Instant,
    standing: bool,
    idle: bool,
}

impl Obedience {
    pub(super) fn took_start(&mut self, now: Instant) {
        self.run_since.get_or_insert(now);
    }

    pub(super) fn took_stop(&mut self) {
        self.run_since = None;
        self.idle = false;
    }

    /// In 0.01 Hz.
    pub(super) fn took_setpoint(&mut self, frequency: i32, now: Instant) {
        self.zero_since = (frequency == 0).then(|| self.zero_since.unwrap_or(now));
        let turns = frequency.saturating_abs() >= Drive::LEAST_FREQUENCY;
        self.speed_since = turns.then(|| self.speed_since.unwrap_or(now));
    }

    /// Takes the running flag as read at `at`. Returns whether the motor has just started or
    /// stopped against its last command.
    pub(super) fn observe(&mut self, running: bool, at: Instant) -> bool {
        let expected_at =
            self.run_since.zip(self.speed_since).map(|(run, speed)| run.max(speed) + START_WITHIN);
        if running {
            self.ran_at = at;
        }
        let has_stood = at >= self.ran_at + START_WITHIN;
        self.standing =
            has_stood || (!running && self.zero_since.is_some_and(|since| at >= since + START_WITHIN));
        self.idle = has_stood && expected_at.is_some_and(|expected| at >= expected);
        let changed = self.running.replace(running) == Some(!running);
        changed && running != self.run_since.is_some()
    }

    /// See [`Drive::standing`].
    pub(super) fn is_standing(&self) -> bool {
        self.standing
    }

    /// See [`Drive::idle`].
    pub(super) fn is_idle(&self) -> bool {
        self.idle
    }
}
