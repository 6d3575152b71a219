//! Time, less what the bounds do not count.

use crate::faults::Time;
use std::ops::Range;

pub(super) struct Clock {
    pub(super) now: Time,
    /// Until then the line is busy with a write that changes something.
    pub(super) change_until: Time,
    /// When the gateway's drive side stood still, or will.
    stalls: Vec<Range<Time>>,
    stalled: Time,
    /// The line's time that does not count, in all and by whose fault.
    waited: Time,
    waited_for: Vec<Time>,
    /// The drives that restart after a fault reset, and until when.
    restarting: Vec<(usize, Time)>,
    restarted_for: Vec<Time>,
}

/// The line waits for a reply from this time on, through a drive's fault or else through noise.
pub(super) struct Wait {
    pub(super) from: Time,
    pub(super) drive: Option<usize>,
}

impl Clock {
    pub(super) fn new(drives: usize) -> Self {
        Self {
            now: 0,
            change_until: 0,
            stalls: Vec::new(),
            stalled: 0,
            waited: 0,
            waited_for: vec![0; drives],
            restarting: Vec::new(),
            restarted_for: vec![0; drives],
        }
    }

    pub(super) fn advance(&mut self, now: Time, wait: Option<Wait>) {
        let restarting: Vec<_> =
            self.restarting.iter().map(|&(drive, _)| (drive, self.fair(drive))).collect();
        let stalled_until = self.stalls.last().map_or(0, |stall| stall.end).clamp(self.now, now);
        self.stalled += stalled_until - self.now;
        self.waited += self.change_until.min(now).saturating_sub(stalled_until);
        if let Some(Wait { from, drive }) = wait {
            let waited = now.saturating_sub(from.max(stalled_until).max(self.change_until));
            self.waited += waited;
            if let Some(drive) = drive {
                self.waited_for[drive] += waited;
            }
        }
        self.now = now;
        for (drive, before) in restarting {
            self.restarted_for[drive] += self.fair(drive) - before;
        }
        self.restarting.retain(|&(_, until)| until > now);
    }

    pub(super) fn restart(&mut self, drive: usize, time: Time) {
        self.restarting.push((drive, self.now + time));
    }

    pub(super) fn stall(&mut self, time: Time) {
        let end = self.now + time;
        match self.stalls.last_mut().filter(|stall| stall.end >= self.now) {
            Some(stall) => stall.end = stall.end.max(end),
            None => self.stalls.push(self.now..end),
        }
    }

    pub(super) fn end_stall(&mut self) {
        if let Some(stall) = self.stalls.last_mut() {
            stall.end = stall.end.min(self.now);
        }
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.stalls.last().is_some_and(|stall| stall.end > self.now)
    }

    /// The time since `from` in which the gateway's machine has worked.
    pub(super) fn worked_since(&self, from: Time) -> Time {
        let stalls = self.stalls.iter().rev().take_while(|stall| stall.end > from);
        let stalled: Time =
            stalls.map(|stall| stall.end.min(self.now).saturating_sub(stall.start.max(from))).sum();
        self.now.saturating_sub(from) - stalled
    }

    /// The time in which the gateway's machine has worked.
    pub(super) fn worked(&self) -> Time {
        self.now - self.stalled
    }

    /// The clock for what has to happen, but by no stated time: a short command's arrival, say. It stands still while the machine does, while
    /// the line writes a change or waits for a reply that noise has taken or another drive does not
    /// give, and while the drive restarts after a fault reset.
    pub(super) fn fair(&self, drive: usize) -> Time {
        self.worked() - (self.waited - self.waited_for[drive]) - self.restarted_for[drive]
    }
}
