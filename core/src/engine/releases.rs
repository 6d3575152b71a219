//! What the outputs have switched on, and the gateway has to switch off after its own stop.

use super::facts::Facts;
use super::setbacks::{Setbacks, Verdict};
use crate::profile::Write;
use crate::time::Instant;

/// Each set has one bit for each of the profile's releases.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Releases {
    /// Those whose register may hold something else.
    switched_on: u8,
    /// Those that the drive has yet to take.
    owed: u8,
    pub(super) setbacks: Setbacks,
    pub(super) tried_at: Instant,
    /// The next to be tried again, so that one which is always refused keeps no other waiting.
    cursor: u32,
}

impl Releases {
    /// Owes the release of what has been switched on, or with `all`, of what may have been.
    pub(super) fn owe(&mut self, all: bool, facts: &Facts) {
        self.owed = if all { bits(facts, |_| true) } else { self.owed | self.switched_on };
    }

    pub(super) fn owed(&self, facts: &Facts) -> impl Iterator<Item = Write> + use<> {
        let owed = self.owed;
        facts.releases().zip(0..u8::BITS).filter(move |(_, bit)| owed >> bit & 1 != 0).map(|(write, _)| write)
    }

    pub(super) fn next(&self, facts: &Facts) -> Option<Write> {
        self.owed(facts).nth(self.cursor.checked_rem(self.owed.count_ones())? as usize)
    }

    /// Notes any write that is sent. Whoever sets a register anew has taken it over.
    pub(super) fn begin(&mut self, write: Write, facts: &Facts) {
        let set = bits(facts, |release| release.register == write.register && release != write);
        self.switched_on |= set;
        self.owed &= !set;
    }

    /// Notes the end of any write.
    pub(super) fn finish(&mut self, write: Write, verdict: Verdict, now: Instant, facts: &Facts) {
        let released = bits(facts, |release| release == write);
        if self.owed & released != 0 {
            self.setbacks.note(verdict, now);
            self.tried_at = now;
            self.cursor = self.cursor.wrapping_add(1);
        }
        if verdict == Verdict::Done {
            self.switched_on &= !released;
            self.owed &= !released;
        }
    }
}

fn bits(facts: &Facts, which: impl Fn(Write) -> bool) -> u8 {
    facts.releases().zip(0..u8::BITS).fold(0, |bits, (release, bit)| bits | u8::from(which(release)) << bit)
}
