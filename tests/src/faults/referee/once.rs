//! Guarantee 6: once means once.

use super::event::{Attempt, BUSY, Event, Fate, Scene, Verdict};
use crate::faults::Time;
use crate::faults::manual::profidrive::ACKNOWLEDGE;
use crate::faults::manual::{Deed, Words};
use crate::faults::plant::Card;
use dpgate_core::profile::Write;

/// A request of the PLC that the drive has not carried out yet.
struct Credit {
    /// `None` for PROFIdrive's acknowledgement, whose words are the gateway's.
    write: Option<Write>,
    /// The fair time at which the PLC last sent it.
    sent_at: Time,
    /// The EEPROM holds the value already, so a read will do unless the drive fails to answer it.
    is_stored: bool,
}

/// A request that the drive was too busy for.
struct Deferred {
    write: Write,
    /// By the fair clock.
    last_at: Time,
    was_overloaded: bool,
    /// It has been tried again already, so the gateway may give up when the time is over.
    is_retry: bool,
}

#[derive(Default)]
pub(super) struct Once {
    /// The last outputs. They outlast a lost master, but not its STOP.
    last: Option<Words>,
    credits: Vec<Credit>,
    /// The PKW write that stands, and whether the drive has carried it out or was found to hold it.
    parameter: Option<(Write, bool)>,
    /// The next outputs make that a new request.
    is_renewed: bool,
    was_overrun: bool,
    /// What this gateway last stored for an output, unless the output has changed since.
    stored: Option<Write>,
    deferred: Option<Deferred>,
    /// The EEPROM writes that are accounted for.
    eeprom_writes: u64,
}

impl Once {
    pub(super) fn new(eeprom_writes: u64) -> Self {
        Self { eeprom_writes, ..Self::default() }
    }

    pub(super) fn see(&mut self, event: Event<'_>, scene: &Scene<'_>) -> Verdict {
        match event {
            Event::Outputs { words, .. } if self.last != Some(*words) || self.is_renewed => {
                self.take_outputs(words, scene)
            }
            Event::StartUp => self.is_renewed = true,
            Event::Loss { is_clear, .. } => {
                self.last = self.last.filter(|_| !is_clear);
                self.deferred = None;
            }
            Event::Overrun => {
                // The gateway may or may not take what follows for new requests.
                self.last = None;
                self.was_overrun = true;
                self.deferred = None;
            }
            Event::Served { attempt, .. } if attempt.fate == Fate::Done => {
                return self.take_write(attempt, scene);
            }
            Event::Ended { attempt, answered } => self.take_answer(attempt, answered, scene),
            Event::Inputs(inputs) if scene.master.wanted().is_some() && !scene.master.is_frozen() => {
                if let Some((write, is_done)) = &mut self.parameter {
                    *is_done |= scene.drive.holds(*write);
                    let succeeds = scene.station.confirms(inputs.pkw, *write);
                    require!(!succeeds || *is_done, "success is true", "{write:X?} was not carried out");
                }
            }
            Event::Tick => return self.judge_waiting(scene),
            _ => {}
        }
        Ok(())
    }

    fn take_outputs(&mut self, words: &Words, scene: &Scene<'_>) {
        let station = scene.station;
        let last = self.last.replace(*words);
        let is_renewed = std::mem::take(&mut self.is_renewed);
        let was_overrun = std::mem::take(&mut self.was_overrun);
        let credit = |write| Credit { write, sent_at: scene.fair, is_stored: false };

        let is_new = last.is_none_or(|last| last.pkw != words.pkw);
        if is_new || is_renewed {
            let write = station.requested_write(words.pkw);
            // What a new start-up finds stored already is not stored again.
            let was_done = self.parameter.is_some_and(|(old, is_done)| is_done && Some(old) == write);
            let is_stored = |write: &Write| station.is_stored(write.register) && scene.drive.holds(*write);
            let is_repeat = !is_new && was_done && write.as_ref().is_some_and(is_stored);
            let is_queued_twice =
                self.credits.iter().filter(|credit| credit.write == write && !credit.is_stored).count() >= 2;
            let write_once = write.filter(|write| station.settings.contains(&write.register));
            self.credits.retain(|credit| !credit.is_stored || credit.write != write);
            if write_once.is_some() && !is_queued_twice {
                self.credits.push(Credit { is_stored: is_repeat, ..credit(write_once) });
            }
            self.parameter =
                write.map(|write| (write, scene.drive.holds(write) || (was_overrun && was_done)));
            self.deferred.take_if(|deferred| !station.family.is_one_shot(deferred.write));
        }

        let is_acknowledged = |words: &Words| words.pzd[0] & ACKNOWLEDGE != 0;
        if station.card == Card::Profidrive
            && is_acknowledged(words)
            && !last.as_ref().is_some_and(is_acknowledged)
        {
            self.credits.push(credit(None));
        }
        let old = last.map(|last| station.wishes(&last)).unwrap_or_default();
        for wish in station.wishes(words).into_iter().flatten().filter(|&wish| !old.contains(&Some(wish))) {
            if station.family.is_one_shot(wish) {
                self.credits.push(credit(Some(wish)));
            }
            if matches!(station.family.deed(wish), Deed::Stop | Deed::Coast | Deed::Trip) {
                self.deferred.take_if(|deferred| station.family.deed(deferred.write) != Deed::Reset);
            }
            self.stored.take_if(|stored| stored.register == wish.register && *stored != wish);
        }
    }

    /// What a write has to have been asked for as, if it is to be carried out only once.
    fn kind(write: Write, scene: &Scene<'_>) -> Option<Option<Write>> {
        let station = scene.station;
        let register = station.unaliased(write.register);
        match station.card {
            _ if station.settings.contains(&register) => Some(Some(Write { register, ..write })),
            _ if !station.family.is_one_shot(write) => None,
            Card::Profidrive => Some(None),
            _ => Some(Some(write)),
        }
    }

    fn take_write(&mut self, attempt: &Attempt, scene: &Scene<'_>) -> Verdict {
        let station = scene.station;
        let Some(write) = attempt.write else { return Ok(()) };
        self.eeprom_writes += u64::from(station.is_stored(write.register));
        if let Some((wanted, is_done)) = &mut self.parameter {
            *is_done |= *wanted == Write { register: station.unaliased(write.register), ..write };
        }
        if write.register == station.stored_target() {
            let is_repeat = self.stored == Some(write);
            let is_wanted = self.last.is_some_and(|last| station.wishes(&last).contains(&Some(write)));
            self.stored = is_wanted.then_some(write);
            require!(!is_repeat, "nothing is repeated into the EEPROM", "{write:X?}");
        }
        let Some(kind) = Self::kind(write, scene) else { return Ok(()) };
        let credit = self.credits.iter().position(|credit| credit.write == kind && !credit.is_stored);
        let clause = if station.family.is_one_shot(write) {
            "a one-shot command goes once"
        } else {
            "a parameter write goes once"
        };
        require!(credit.map(|index| self.credits.remove(index)).is_some(), clause, "{write:X?}");
        Ok(())
    }

    fn take_answer(&mut self, attempt: &Attempt, answered: bool, scene: &Scene<'_>) {
        if !answered || attempt.fate != Fate::Done {
            self.credits.iter_mut().for_each(|credit| credit.is_stored = false);
        }
        let Some(write) = attempt.write.filter(|&write| Self::kind(write, scene).is_some()) else { return };
        let is_retry = self.deferred.take_if(|deferred| deferred.write == write).is_some();
        let stands = match Self::kind(write, scene) {
            _ if scene.deed(attempt) == Deed::Reset => scene.master.outputs().is_some(),
            kind => kind == Some(self.parameter.map(|(write, _)| write)) && scene.master.outputs().is_some(),
        };
        if answered
            && attempt.fate == Fate::Refused(BUSY)
            && stands
            && !scene.reach.has_been_busy(scene.clock.now)
        {
            self.deferred = Some(Deferred { write, last_at: scene.fair, was_overloaded: false, is_retry });
        }
    }

    fn judge_waiting(&mut self, scene: &Scene<'_>) -> Verdict {
        let station = scene.station;
        if !self.credits.is_empty() {
            // A one-shot command that the PLC has withdrawn long ago explains no write.
            let wishes = station.wishes(&self.last.unwrap_or_default());
            for credit in &mut self.credits {
                if (credit.write.is_some() && wishes.contains(&credit.write)) || !scene.is_calm() {
                    credit.sent_at = scene.fair;
                }
            }
            let is_parameter =
                |credit: &Credit| credit.write.is_some_and(|write| !station.family.is_one_shot(write));
            self.credits.retain(|credit| {
                is_parameter(credit) || !scene.is_overdue(credit.sent_at + scene.bounds.settle)
            });
        }
        let writes = scene.drive.eeprom_writes;
        let accounted = std::mem::replace(&mut self.eeprom_writes, writes);
        require!(
            writes <= accounted,
            "only what was asked for is stored",
            "{} more EEPROM writes",
            writes - accounted
        );

        let is_over = scene.reach.has_been_busy(scene.clock.now);
        self.deferred.take_if(|deferred| scene.reach.may_be_lost() || (deferred.is_retry && is_over));
        if let Some(Deferred { write, last_at, was_overloaded, .. }) = &mut self.deferred {
            *was_overloaded |= scene.may_be_overloaded() && scene.is_calm();
            let is_dropped = scene.is_forgotten(*last_at, *was_overloaded) && scene.is_calm();
            require!(!is_dropped, "busy is tried again", "{write:X?}");
        }
        Ok(())
    }
}
