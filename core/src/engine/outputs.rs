//! The outputs as they are now: the plugin's last answer, with a slot for each register in it.

use super::age::Age;
use super::command::{Command, Kind};
use super::facts::Facts;
use super::setbacks::Setbacks;
use super::slot::{Delivery, Slot};
use crate::plugin::Writes;
use crate::profile::Write;
use crate::time::Duration;
use heapless::Vec;

#[derive(Clone, Debug, Default)]
pub(super) struct Outputs {
    pub(super) named: Vec<Write, { Writes::CAPACITY }>,
    pub(super) slots: Vec<Slot, { Writes::CAPACITY }>,
}

impl Outputs {
    pub(super) fn slot(&self, register: u16) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.write.register == register)
    }

    pub(super) fn slot_mut(&mut self, register: u16) -> Option<&mut Slot> {
        self.slots.iter_mut().find(|slot| slot.write.register == register)
    }

    /// Takes the plugin's wishes. What has changed is due, and what is no longer named is forgotten.
    pub(super) fn update(&mut self, writes: &[Write], facts: &Facts) {
        if writes == self.named.as_slice() {
            return;
        }
        let before = core::mem::replace(&mut self.named, Vec::from_slice(writes).unwrap_or_default());
        self.slots.retain(|slot| writes.iter().any(|write| write.register == slot.write.register));
        let mut commands_changed = false;
        for (index, &write) in writes.iter().enumerate() {
            let same_register = |other: &&Write| other.register == write.register;
            if writes.iter().skip(index + 1).any(|other| same_register(&other)) {
                continue;
            }
            let is_same_sequence =
                || before.iter().filter(same_register).eq(writes.iter().filter(same_register));
            match self.slot_mut(write.register) {
                Some(slot) if slot.write == write && (slot.is_setpoint() || is_same_sequence()) => continue,
                Some(slot) => slot.change_to(write),
                None => drop(self.slots.push(Slot::new(write, facts))),
            }
            commands_changed |= self.slot(write.register).is_some_and(|slot| !slot.is_setpoint());
        }
        if commands_changed {
            self.slots.iter_mut().for_each(Slot::declassify);
            for (command, _) in Command::all_of(writes, facts) {
                if let Some(slot) = self.slot_mut(command.last.register).filter(|slot| !slot.is_setpoint()) {
                    slot.classify(&command, facts);
                }
            }
            // What stands in the way of a new start gets another chance first.
            if self.slots.iter().any(|slot| slot.is_new && slot.starts()) {
                self.retry_failed();
            }
        }
    }

    /// The command that repeats a control register's value. An action is repeated whole, unless that
    /// would wear an EEPROM or take a running drive back through its earlier states.
    pub(super) fn repetition_of(&self, write: Write, kind: Kind, facts: &Facts) -> Command {
        let is_harmless = |step: &Write| {
            if step.register == write.register {
                *step == write || kind != Kind::Start
            } else {
                self.slot(step.register).is_some_and(|slot| slot.volatile)
            }
        };
        let whole = Command::all_of(&self.named, facts)
            .filter(|(command, writes)| command.last == write && writes.iter().all(is_harmless))
            .last();
        whole.map_or(Command::plain(write, kind), |(command, _)| command)
    }

    /// A start needs its setpoints and modes. A card goes on without one that the drive has refused.
    pub(super) fn block_starts(&self, facts: &Facts) -> bool {
        self.slots.iter().filter(|slot| slot.delivery == Delivery::Failed).any(|slot| match slot.kind {
            Some(Kind::Start) => false,
            Some(Kind::Stop(_)) => true,
            _ => slot.setbacks.is_stuck() || (facts.starts_once && facts.is_speed(slot.write.register)),
        })
    }

    pub(super) fn have_given_up_start(&self, facts: &Facts) -> bool {
        facts.starts_once && self.slots.iter().any(|slot| slot.starts() && slot.delivery == Delivery::Spent)
    }

    /// Lets time pass. Returns how long the output that has waited longest has.
    pub(super) fn wait(&mut self, time: Duration) -> Option<Age> {
        self.slots.iter_mut().filter(|slot| slot.is_on_its_way()).map(|slot| slot.waited.grow(time)).max()
    }

    /// The drive listens again, so what it has refused or ignored is due.
    pub(super) fn retry_failed(&mut self) {
        self.slots
            .iter_mut()
            .filter(|slot| slot.delivery == Delivery::Failed && !slot.is_stop())
            .for_each(Slot::rewrite);
    }

    /// The outputs no longer count, and neither does how they have fared.
    pub(super) fn forget_setbacks(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.setbacks = Setbacks::default());
    }

    /// The exception with which the drive refuses some output.
    pub(super) fn problem(&self) -> Option<u8> {
        self.slots.iter().find_map(|slot| slot.setbacks.problem())
    }
}
