//! One register that the plugin names, and how far its value has come on the way to the drive.

use super::command::{Command, Kind};
use super::facts::Facts;
use super::queue::Stamp;
use super::setbacks::{Setbacks, Verdict};
use crate::profile::Write;
use crate::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// A setpoint has to be written, and a command queued.
    Due,
    Queued,
    Held,
    /// The drive may or may not hold it. It is in EEPROM, so it is read rather than written again.
    Unsure {
        acknowledged: bool,
    },
    /// The drive refuses or ignores it, and it is tried again now and then.
    Failed,
    /// It has had its one attempt.
    Spent,
    /// The same, but it is a stop too, and the profile's stop is due in its place.
    StopDue,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    pub(super) write: Write,
    /// What the value does; `None` for a setpoint, of which only the newest counts.
    pub(super) kind: Option<Kind>,
    /// It acts anew each time, or is a start under [`Facts::starts_once`].
    pub(super) once: bool,
    hides_stop: bool,
    pub(super) volatile: bool,
    /// A command that the queue has yet to be offered.
    pub(super) is_new: bool,
    pub(super) delivery: Delivery,
    pub(super) setbacks: Setbacks,
    pub(super) tried_at: Instant,
    /// Since when it has been on its way without the drive taking any value.
    pub(super) waiting_since: Option<Instant>,
    /// When the last write that the drive acknowledged was sent.
    pub(super) written: Stamp,
}

impl Slot {
    pub(super) fn new(write: Write, facts: &Facts) -> Self {
        Self {
            write,
            kind: facts.effect(write).control.then_some(Kind::Other),
            once: false,
            hides_stop: false,
            volatile: facts.profile.is_volatile(write.register),
            is_new: true,
            delivery: Delivery::Due,
            setbacks: Setbacks::default(),
            tried_at: Instant::ZERO,
            waiting_since: None,
            written: 0,
        }
    }

    pub(super) fn is_setpoint(&self) -> bool {
        self.kind.is_none()
    }

    pub(super) fn starts(&self) -> bool {
        self.kind == Some(Kind::Start)
    }

    /// It is a stop that cannot be written again, or that the drive will not take.
    pub(super) fn stands_for_stop(&self) -> bool {
        self.hides_stop || (self.delivery == Delivery::Failed && matches!(self.kind, Some(Kind::Stop(_))))
    }

    pub(super) fn change_to(&mut self, write: Write) {
        self.write = write;
        self.is_new = true;
        // A ramp for a drive that ignores it would cost a time-out at every step.
        if !(self.is_setpoint() && self.delivery == Delivery::Failed && self.setbacks.is_ignored()) {
            self.delivery = Delivery::Due;
        }
    }

    /// Notes the command that ends with this register's value.
    pub(super) fn classify(&mut self, command: &Command, facts: &Facts) {
        self.kind = Some(command.kind);
        self.hides_stop = command.hides_stop(facts);
        self.once = command.once || (facts.starts_once && self.starts());
    }

    /// Has the value written again, where that can do no harm.
    pub(super) fn rewrite(&mut self) {
        match self.delivery {
            Delivery::Held | Delivery::Spent if self.hides_stop => self.delivery = Delivery::StopDue,
            Delivery::Held | Delivery::Failed if self.once => {}
            Delivery::Held if self.is_setpoint() && !self.volatile => {
                self.delivery = Delivery::Unsure { acknowledged: true };
            }
            Delivery::Held | Delivery::Failed => self.delivery = Delivery::Due,
            _ => {}
        }
    }

    /// Something else has been written to the register. The value is put back if the outputs count.
    pub(super) fn overwrite(&mut self, counts: bool) {
        self.written = 0;
        match self.delivery {
            Delivery::Held if counts && !self.once => self.delivery = Delivery::Due,
            _ if counts => self.rewrite(),
            _ => {}
        }
    }

    /// Takes the end of a write that went straight from this slot. Returns a problem that is new.
    pub(super) fn finish_write(&mut self, write: Write, verdict: Verdict, now: Instant) -> Option<u8> {
        let news = self.setbacks.note(verdict, now);
        self.delivery = match verdict {
            _ if write != self.write => return news,
            Verdict::Done => Delivery::Held,
            _ if verdict.may_have_acted() && !self.volatile => Delivery::Unsure { acknowledged: false },
            Verdict::Refused(_) => Delivery::Failed,
            _ if self.setbacks.is_stuck() => Delivery::Failed,
            _ => Delivery::Due,
        };
        news
    }

    /// Takes the end of a read of the register.
    pub(super) fn finish_check(&mut self, value: Option<u16>, verdict: Verdict, now: Instant) {
        let Delivery::Unsure { acknowledged } = self.delivery else { return };
        if value == Some(self.write.value) {
            self.setbacks = Setbacks::default();
            self.delivery = Delivery::Held;
            return;
        }
        if value.is_none() {
            self.setbacks.note(verdict, now);
        }
        self.delivery = match (value, self.setbacks.problem()) {
            (Some(_), None) => Delivery::Due,
            (None, None) => return,
            (None, Some(_)) if acknowledged => {
                self.setbacks = Setbacks::default();
                Delivery::Held
            }
            // Each further attempt might wear the EEPROM.
            (_, Some(_)) => Delivery::Spent,
        };
    }
}
