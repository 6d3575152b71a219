//! Guarantee 7: neighbours are spared.

use super::bounds::LONG_ABSENCE;
use super::event::{Attempt, Fate, Verdict};
use crate::faults::{MS, Time};
use std::collections::VecDeque;

/// The share is measured over this long.
const WINDOW: Time = 60_000 * MS;

/// Since when a drive has failed everything, and since when its stops.
#[derive(Clone, Copy, Default)]
struct Record {
    gone_since: Option<Time>,
    refusing_since: Option<Time>,
}

#[derive(Default)]
pub(super) struct Neighbours {
    records: Vec<Record>,
    /// The requests that count, oldest first: when each began, and how long it had the line.
    wasted: VecDeque<(Time, Time)>,
    total: Time,
}

/// A request that is over.
pub(super) struct Use<'a> {
    pub(super) drive: usize,
    pub(super) attempt: &'a Attempt,
    pub(super) time: Time,
    pub(super) is_stop: bool,
    /// It is the first attempt at that stop, which guarantee 1 demands at once: the drive may be back.
    pub(super) is_new_stop: bool,
    /// The drive is out of reach, or refuses everything.
    pub(super) is_gone: bool,
    pub(super) has_sound_neighbour: bool,
}

impl Neighbours {
    pub(super) fn new(drives: usize) -> Self {
        Self { records: vec![Record::default(); drives], ..Self::default() }
    }

    pub(super) fn see(&mut self, used: &Use<'_>) -> Verdict {
        let Attempt { began, fate, .. } = *used.attempt;
        let record = &mut self.records[used.drive];
        record.gone_since = used.is_gone.then(|| record.gone_since.unwrap_or(began));
        if used.is_stop {
            let is_refused = matches!(fate, Fate::Refused(_));
            record.refusing_since = is_refused.then(|| record.refusing_since.unwrap_or(began));
        }
        let since = record.gone_since.or(record.refusing_since.filter(|_| used.is_stop));
        if used.is_new_stop
            || !used.has_sound_neighbour
            || since.is_none_or(|since| began <= since + LONG_ABSENCE)
        {
            return Ok(());
        }
        let old = self.wasted.partition_point(|&(at, _)| at + WINDOW < began + used.time);
        self.total -= self.wasted.drain(..old).map(|(_, time)| time).sum::<Time>();
        self.wasted.push_back((began, used.time));
        self.total += used.time;
        require!(self.total <= WINDOW / 10, "a tenth of the line", "{} µs of the last minute", self.total);
        Ok(())
    }
}
