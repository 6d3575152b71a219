//! One register that the plugin names, and how far its value has come on the way to the drive.

use super::age::Age;
use super::command::{Command, Kind};
use super::facts::Facts;
use super::queue::Stamp;
use super::setbacks::{MISSES, Setbacks, Verdict};
use crate::profile::Write;
use crate::time::Instant;

/// Only the methods of [`Slot`] change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delivery {
    /// A setpoint has to be written, and a command queued.
    Due,
    Queued,
    Held,
    /// It is in EEPROM and newly named, so it is read first. It may be there from an earlier time.
    Unknown,
    /// The drive may or may not hold it. It is in EEPROM, so it is read rather than written again.
    Unsure {
        acknowledged: bool,
    },
    /// The same, and the drive refuses that read too, which is tried again now and then.
    Unreadable,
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
    /// Writes of it that may have worn an EEPROM for nothing.
    unconfirmed: u8,
    pub(super) tried_at: Instant,
    /// How long it has been on its way without the drive taking any value.
    pub(super) waited: Age,
    /// When the drive was last known to hold one of its values.
    pub(super) written: Stamp,
}

impl Slot {
    pub(super) fn new(write: Write, facts: &Facts) -> Self {
        let control = facts.effect(write).control;
        let volatile = facts.profile.is_volatile(write.register);
        Self {
            write,
            kind: control.then_some(Kind::Other),
            once: false,
            hides_stop: false,
            volatile,
            is_new: true,
            delivery: if control || volatile { Delivery::Due } else { Delivery::Unknown },
            setbacks: Setbacks::default(),
            unconfirmed: 0,
            tried_at: Instant::ZERO,
            waited: Age::NEW,
            written: 0,
        }
    }

    pub(super) fn is_setpoint(&self) -> bool {
        self.kind.is_none()
    }

    pub(super) fn starts(&self) -> bool {
        self.kind == Some(Kind::Start)
    }

    pub(super) fn is_stop(&self) -> bool {
        matches!(self.kind, Some(Kind::Stop(_)))
    }

    /// A setpoint that has to be written, or read back.
    pub(super) fn is_pending(&self) -> bool {
        self.is_setpoint()
            && matches!(self.delivery, Delivery::Due | Delivery::Unknown | Delivery::Unsure { .. })
    }

    pub(super) fn is_on_its_way(&self) -> bool {
        self.is_pending() || self.delivery == Delivery::Queued
    }

    /// The drive has taken it, would lose it in a restart, and can be given it again.
    pub(super) fn is_held_in_ram(&self) -> bool {
        self.delivery == Delivery::Held && self.volatile && !self.once
    }

    pub(super) fn change_to(&mut self, write: Write) {
        self.write = write;
        self.is_new = true;
        self.unconfirmed = 0;
        // A ramp for a drive that ignores it would cost a time-out at every step.
        if !(self.is_setpoint() && self.delivery == Delivery::Failed && self.setbacks.is_ignored()) {
            self.delivery = Delivery::Due;
        }
    }

    /// Until a command ends with it, a control register is only a step of one.
    pub(super) fn declassify(&mut self) {
        self.kind = self.kind.map(|_| Kind::Other);
        self.hides_stop = false;
        self.once = false;
    }

    /// Notes the command that ends with this register's value.
    pub(super) fn classify(&mut self, command: &Command, facts: &Facts) {
        self.kind = Some(command.kind);
        self.hides_stop = command.hides_stop(facts);
        self.once = command.once || (facts.starts_once && self.starts());
    }

    /// The queue has been offered a command that writes this register, and may have `taken` it.
    pub(super) fn offered(&mut self, command: &Command, taken: bool) {
        self.is_new = false;
        if taken {
            // An action's other registers are written with its last one, and never alone.
            let is_last = self.write.register == command.last.register;
            self.delivery = if is_last { Delivery::Queued } else { Delivery::Spent };
        }
    }

    /// A command that the queue has dropped is due again, unless it is a start that is to be given up.
    pub(super) fn follow_queue(&mut self, is_dropped: bool, gives_up_starts: bool) {
        if is_dropped {
            self.delivery = Delivery::Due;
        }
        let is_given_up = self.delivery == Delivery::Due && self.starts() && gives_up_starts;
        if is_given_up || self.delivery == Delivery::StopDue {
            self.delivery = Delivery::Spent;
        }
    }

    pub(super) fn give_up_start(&mut self) {
        if self.starts() && matches!(self.delivery, Delivery::Due | Delivery::Queued) {
            self.delivery = Delivery::Spent;
        }
    }

    /// Has the value written again, where that can do no harm.
    pub(super) fn rewrite(&mut self) {
        self.delivery = match self.delivery {
            Delivery::Held | Delivery::Spent if self.hides_stop => Delivery::StopDue,
            Delivery::Held if self.is_setpoint() && !self.volatile => Delivery::Unsure { acknowledged: true },
            Delivery::Unreadable | Delivery::Spent if self.is_setpoint() => {
                Delivery::Unsure { acknowledged: false }
            }
            Delivery::Held | Delivery::Failed if !self.once => Delivery::Due,
            other => other,
        };
    }

    /// Has the value repeated. Returns what the queue needs, if it is to take it as a repeat.
    pub(super) fn repeat(&mut self) -> Option<(Kind, Setbacks)> {
        // Another command that has failed is due as a whole, as if it were new.
        let kind = self.kind.filter(|kind| self.delivery == Delivery::Held || matches!(kind, Kind::Stop(_)));
        self.delivery = match self.delivery {
            Delivery::Unreadable => Delivery::Unsure { acknowledged: false },
            _ if kind.is_some() => Delivery::Queued,
            _ => Delivery::Due,
        };
        Some((kind?, self.setbacks))
    }

    /// Notes that some write to the register is sent.
    pub(super) fn begin_write(&mut self, write: Write, now: Instant, facts: &Facts) {
        self.tried_at = now;
        if self.write == write && self.once && facts.effect(write).once {
            self.delivery = Delivery::Spent;
        }
    }

    /// Notes the end of a write of one of its values, which was sent at `stamp`.
    pub(super) fn note_own_write(&mut self, verdict: Verdict, stamp: Stamp) {
        if verdict == Verdict::Done {
            self.written = stamp;
            self.unconfirmed = 0;
            self.waited = Age::NEW;
        } else if verdict == Verdict::Busy && self.delivery == Delivery::Spent && self.once {
            self.delivery = Delivery::Queued;
        }
    }

    /// Something else has been written to the register. The value is put back if the outputs count.
    pub(super) fn overwrite(&mut self, write: Write, counts: bool, facts: &Facts) {
        // A stop in the place of one that cannot be written leaves the drive as the outputs want it.
        let is_refused_stop = self.delivery == Delivery::Failed && self.is_stop();
        if (self.hides_stop || is_refused_stop) && facts.effect(write).stop {
            return;
        }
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
            _ if verdict.may_have_acted() && !self.volatile => {
                self.unconfirmed = self.unconfirmed.saturating_add(1);
                Delivery::Unsure { acknowledged: false }
            }
            Verdict::Refused(_) => Delivery::Failed,
            _ if self.setbacks.is_stuck() => Delivery::Failed,
            _ => Delivery::Due,
        };
        news
    }

    /// Takes the end of a command for this register, which may have been its `present` one.
    pub(super) fn finish_command(&mut self, present: bool, setbacks: Setbacks) {
        self.setbacks = setbacks;
        if present {
            self.delivery = match setbacks.problem() {
                None => Delivery::Held,
                Some(_) if self.once => Delivery::Spent,
                Some(_) => Delivery::Failed,
            };
        }
    }

    /// Takes the end of a read of the register.
    pub(super) fn finish_check(&mut self, value: Option<u16>, verdict: Verdict, stamp: Stamp, now: Instant) {
        let acknowledged = match self.delivery {
            Delivery::Unsure { acknowledged } => acknowledged,
            Delivery::Held => true,
            Delivery::Unknown if value == Some(self.write.value) => false,
            Delivery::Unknown => return self.delivery = Delivery::Due,
            _ => return,
        };
        self.tried_at = now;
        if value.is_none() {
            self.setbacks.note(verdict, now);
        }
        // A register that cannot be read is taken to hold what the drive has acknowledged.
        let is_unreadable = value.is_none() && self.setbacks.problem().is_some();
        if value == Some(self.write.value) || (is_unreadable && acknowledged) {
            self.setbacks = Setbacks::default();
            self.note_own_write(Verdict::Done, stamp);
            self.delivery = Delivery::Held;
        } else if is_unreadable {
            self.delivery = Delivery::Unreadable;
        } else if self.setbacks.is_stuck() && self.unconfirmed >= MISSES {
            // Each further attempt might wear the EEPROM.
            self.delivery = Delivery::Spent;
        } else if value.is_some() {
            self.delivery = Delivery::Due;
        }
    }
}
