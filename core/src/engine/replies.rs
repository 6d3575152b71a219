//! What is known of a drive's replies: how soon they come, and whether one can be believed.

use crate::modbus::Operation;
use crate::time::{Duration, Instant};

/// The wait for a kind of request that a drive has never answered, if it has to be short.
pub(super) const GENEROUS_DELAY: Duration = Duration::from_millis(60);

/// How long a drive takes to answer, beyond the wire time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    usual: Option<Duration>,
    /// Of late, for reads and for writes, which a drive may be slower at.
    longest: [Option<Duration>; 2],
}

impl Pace {
    pub(super) fn usual(&self) -> Option<Duration> {
        self.usual
    }

    pub(super) fn longest(&self, operation: Operation) -> Option<Duration> {
        self.longest[usize::from(!matches!(operation, Operation::Read(..)))]
    }

    /// One late reply moves the usual time little, and at most doubles the longest.
    pub(super) fn note(&mut self, operation: Operation, delay: Duration) {
        let usual = self.usual.unwrap_or(delay);
        self.usual = Some(if delay > usual {
            delay.min(usual + usual.part(8) + Duration::from_micros(200))
        } else {
            (delay + usual).part(2)
        });
        let longest = &mut self.longest[usize::from(!matches!(operation, Operation::Read(..)))];
        *longest = Some(match *longest {
            Some(longest) => {
                delay.clamp(longest.less(longest.part(32)), longest * 2 + Duration::from_millis(4))
            }
            None => delay.min(GENEROUS_DELAY.max(usual * 2)),
        });
    }
}

/// The late replies that may still come from one drive.
///
/// RTU has no transaction number, so a reply that comes after its time-out looks like the answer
/// to the next request. For one more time-out, therefore, a reply is believed only if the request
/// is the very same, and so has the same answer. Reads and writes cannot be taken for each other.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LateReplies {
    reads: Overdue,
    writes: Overdue,
}

#[derive(Clone, Copy, Debug, Default)]
struct Overdue {
    unanswered: Option<Operation>,
    until: Instant,
    /// Until when replies to other requests than `unanswered` may be about.
    mixed_until: Instant,
}

impl LateReplies {
    /// From when a reply to this request can be believed.
    pub(super) fn clear_at(&self, operation: Operation) -> Instant {
        let overdue = if matches!(operation, Operation::Read(..)) { &self.reads } else { &self.writes };
        if overdue.unanswered == Some(operation) {
            overdue.mixed_until
        } else {
            overdue.until.max(overdue.mixed_until)
        }
    }

    /// Notes the end of an attempt that began at `began`, and whose reply could come until `latest`.
    pub(super) fn note(&mut self, operation: Operation, answered: bool, began: Instant, latest: Instant) {
        let clear = began >= self.clear_at(operation);
        let overdue =
            if matches!(operation, Operation::Read(..)) { &mut self.reads } else { &mut self.writes };
        if !answered {
            if overdue.unanswered != Some(operation) {
                overdue.mixed_until = overdue.mixed_until.max(overdue.until);
            }
            overdue.unanswered = Some(operation);
            overdue.until = latest;
        } else if began < overdue.until {
            // If that was the late reply, this attempt's own is still to come.
            if clear {
                overdue.until = latest;
            }
            overdue.mixed_until = overdue.until;
        }
    }
}
