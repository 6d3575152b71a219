//! Whether a drive can be reached, from the faults that were injected and the replies on the line.

use super::event::{Attempt, BUSY, Fate};
use crate::faults::manual::Deed;
use crate::faults::plant::Station;
use crate::faults::{MS, Time};
use dpgate_core::profile::Write;

/// So many failed attempts in a row are an outage.
const OUTAGE: u32 = 3;

/// "Busy" counts as a refusal after this long.
const BUSY_FOR: Time = 1500 * MS;

/// The reads, or the writes, of one register.
struct Failing {
    register: u16,
    is_write: bool,
    unanswered: u32,
    /// When it was first told "busy", and when last.
    busy: Option<(Time, Time)>,
    is_refused: bool,
    /// The last failure was not the line's.
    is_drives_doing: bool,
}

#[derive(Default)]
pub(super) struct Reach {
    pub(super) cable_out: bool,
    pub(super) adapter_out: bool,
    pub(super) refuses_all: bool,
    pub(super) deaf_until: Time,
    /// When it last came back, and how long it had been away.
    pub(super) returned_at: Time,
    pub(super) absence: Time,
    /// An absence lasts until a request gets through, since only that can show that it has ended.
    pub(super) absent_since: Option<Time>,
    /// The attempts in a row that have failed, and those of them that were not a PKW request's.
    failures: u32,
    own_failures: u32,
    /// The attempts in a row that were waited out in silence.
    silences: u32,
    /// Three in a row have failed, and no read has been answered since.
    is_shaken: bool,
    /// The diagnosis has begun to say "lost" since the drive last answered.
    pub(super) is_reported: bool,
    is_noticed: bool,
    /// The requests that have failed since they last got through.
    failing: Vec<Failing>,
    /// For each register, the last value that the drive refused, unless it has taken it since.
    refused: Vec<Write>,
    /// Until then silence is what the gateway expects, after a fault reset.
    restarting_until: Time,
    /// The fair time at which something last failed, PKW aside.
    pub(super) troubled_at: Option<Time>,
    /// Likewise, but for refused stops.
    pub(super) hindered_at: Option<Time>,
    /// The last attempt was refused or ignored, and was not a PKW request's.
    pub(super) has_objected: bool,
}

impl Reach {
    pub(super) fn is_out(&self, now: Time) -> bool {
        self.cannot_hear(now) || self.refuses_all
    }

    pub(super) fn is_sound(&self, now: Time) -> bool {
        !self.is_out(now) && self.failures == 0 && !self.has_objected
    }

    pub(super) fn cannot_hear(&self, now: Time) -> bool {
        self.cable_out || self.adapter_out || now < self.deaf_until
    }

    /// Whether the gateway may have found the drive lost, and has not heard it since.
    pub(super) fn may_be_lost(&self) -> bool {
        self.is_shaken
    }

    /// Whether the drive refuses this write, or has left three to its register unanswered.
    pub(super) fn refuses(&self, write: Write) -> bool {
        let is_refused =
            |failing: &Failing| failing.is_write && failing.register == write.register && failing.is_refused;
        self.refused.contains(&write) || self.failing.iter().any(is_refused)
    }

    /// Whether the drive has refused or ignored the last write to a register, or seems to.
    pub(super) fn turns_down(&self, register: u16) -> bool {
        self.failing.iter().any(|failing| {
            failing.is_write
                && failing.register == register
                && (failing.is_drives_doing || failing.is_refused)
        })
    }

    /// Whether it has been busy for so long that this counts as a refusal.
    pub(super) fn has_been_busy(&self, now: Time) -> bool {
        let mut spans = self.failing.iter().filter_map(|failing| failing.busy);
        spans.any(|(first, last)| now >= first + BUSY_FOR && now <= last + 2 * BUSY_FOR)
    }

    /// Returns whether the request now counts as refused.
    fn count(&mut self, attempt: &Attempt, answered: bool, is_lost: bool, now: Time) -> bool {
        let register = attempt.register;
        let is_write = attempt.write.is_some();
        let known = self
            .failing
            .iter()
            .position(|failing| failing.register == register && failing.is_write == is_write);
        let known = known.map(|index| self.failing.swap_remove(index));
        if answered && attempt.fate == Fate::Done {
            return false;
        }
        let mut failing = known.unwrap_or(Failing {
            register,
            is_write,
            unanswered: 0,
            busy: None,
            is_refused: false,
            is_drives_doing: false,
        });
        failing.is_drives_doing = attempt.fate != Fate::Done && (answered || !is_lost);
        failing.unanswered += u32::from(!answered);
        if attempt.fate == Fate::Refused(BUSY) {
            failing.busy = Some((failing.busy.map_or(attempt.began, |(first, _)| first), now));
        }
        self.failing.push(failing);
        let has_been_busy = self.has_been_busy(now);
        let failing = self.failing.last_mut().expect("what was just pushed");
        failing.is_refused |= failing.unanswered >= OUTAGE
            || match attempt.fate {
                Fate::Refused(BUSY) => has_been_busy,
                fate => matches!(fate, Fate::Refused(_)),
            };
        failing.is_refused
    }

    pub(super) fn advance(&mut self, now: Time, fair: Time) {
        let is_out = self.is_out(now);
        if is_out {
            self.miss(now, now);
        }
        if self.adapter_out {
            // The gateway need not send anything to know this.
            self.is_shaken = true;
            self.failures = OUTAGE;
            self.own_failures = OUTAGE;
        }
        if is_out || self.own_failures > 0 || self.is_shaken {
            self.troubled_at = Some(fair);
            self.hindered_at = Some(fair);
        }
    }

    /// The drive is out of reach for this span.
    pub(super) fn miss(&mut self, from: Time, until: Time) {
        self.returned_at = self.returned_at.max(until);
        self.absence = self.returned_at - *self.absent_since.get_or_insert(from);
    }

    pub(super) fn go_deaf(&mut self, now: Time, time: Time) {
        self.deaf_until = now + time;
        self.miss(now, now + time);
    }

    /// Takes the end of an attempt, and returns whether it makes an outage certain.
    pub(super) fn end(
        &mut self,
        station: &Station,
        attempt: &Attempt,
        end: End,
        now: Time,
        fair: Time,
    ) -> bool {
        let is_lost = attempt.is_spoilt || self.returned_at >= attempt.began || self.is_out(now);
        let is_parameter = station.settings.contains(&station.unaliased(attempt.register));
        let is_own = !is_parameter || is_lost;
        let answered = end == End::Answered;
        let is_refused = self.count(attempt, answered, is_lost, now);
        if let Some(write) = attempt.write {
            self.refused.retain(|&old| old != write && !(is_refused && old.register == write.register));
            self.refused.extend(is_refused.then_some(write));
        }
        self.has_objected =
            !is_parameter && (is_refused || (attempt.fate != Fate::Done && (answered || !is_lost)));
        if is_own && (!answered || attempt.fate != Fate::Done) {
            self.troubled_at = Some(fair);
            let deed = attempt.write.map(|write| station.family.deed(write));
            if !answered || !matches!(deed, Some(Deed::Stop | Deed::Coast)) {
                self.hindered_at = Some(fair);
            }
        }
        if answered && !self.is_out(now) {
            self.absent_since = None;
        }
        self.failures = if answered { 0 } else { self.failures + 1 };
        self.own_failures = if answered { 0 } else { self.own_failures + u32::from(is_own) };
        if attempt.write.is_some_and(|write| station.family.deed(write) == Deed::Reset) {
            self.restarting_until = now + station.restart_time();
        }
        let is_heard = answered || end == End::Doubted;
        self.is_reported &= !is_heard;
        self.is_shaken &= !(answered && attempt.write.is_none() && !is_parameter);
        self.is_shaken |= self.failures >= OUTAGE && self.own_failures > 0;
        let is_silence =
            end == End::Silence && !is_parameter && is_lost && attempt.began >= self.restarting_until;
        self.silences = if is_heard { 0 } else { self.silences + u32::from(is_silence) };
        // The diagnosis says when the gateway has noticed. Where nobody reads it, twice the attempts do.
        let is_noticed = self.silences >= 2 * OUTAGE
            || (self.is_reported && self.own_failures >= OUTAGE && attempt.fate == Fate::Silent);
        let was_noticed = self.is_noticed;
        self.is_noticed = !answered && (was_noticed || is_noticed);
        self.is_noticed && !was_noticed
    }

    pub(super) fn gateway_starts(&mut self) {
        self.adapter_out = false;
        self.failures = 0;
        self.own_failures = 0;
        self.silences = 0;
        self.is_shaken = false;
        self.is_reported = false;
        self.is_noticed = false;
        self.failing.clear();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Answered,
    /// It was answered beside a second master's frames, and so need not be believed.
    Doubted,
    /// A whole time-out has passed without a byte.
    Silence,
    Other,
}
