//! The bits of the run register that a drive keeps from one word to the next, such as the direction.
//!
//! A word that starts the motor may leave them out. It then relies on an earlier word, which a stop
//! may have cancelled, an outage lost, or a restart wiped.

use super::facts::Facts;
use crate::profile::Write;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Latch {
    /// As the PLC has set them.
    wanted: u16,
    /// As the drive is known to hold them.
    held: u16,
}

impl Latch {
    /// Takes a word from the PLC.
    pub(super) fn want(&mut self, write: Write, facts: &Facts) {
        self.wanted = after(self.wanted, write, facts);
    }

    pub(super) fn is_set_by(write: Write, facts: &Facts) -> bool {
        fields_set_by(write, facts) != 0
    }

    /// The bits that this word would rely on, if it were the PLC's next.
    pub(super) fn relied_on_by(&self, write: Write, facts: &Facts) -> u16 {
        if facts.latched_fields().all(|field| field.register != write.register) {
            0
        } else if facts.effect(write).once {
            self.wanted
        } else {
            self.wanted & !fields_set_by(write, facts)
        }
    }

    /// Notes a word that the drive has answered.
    pub(super) fn written(&mut self, write: Write, facts: &Facts) {
        self.held = after(self.held, write, facts);
    }

    pub(super) fn forget_drive(&mut self) {
        self.held = 0;
    }

    pub(super) fn drive_holds(&self, bits: u16, facts: &Facts) -> bool {
        facts.latched_fields().all(|field| bits & field.mask == 0 || (bits ^ self.held) & field.mask == 0)
    }
}

fn fields_set_by(write: Write, facts: &Facts) -> u16 {
    let set = facts.latched_fields().filter(|field| {
        field.register == write.register
            && write.value & field.mask != 0
            && write.value & field.value == field.value
    });
    set.fold(0, |mask, field| mask | field.mask)
}

/// What a one-shot word leaves in a field, as "change direction" does, is not known.
fn after(bits: u16, write: Write, facts: &Facts) -> u16 {
    let set = fields_set_by(write, facts);
    if set == 0 || facts.effect(write).once { bits & !set } else { bits & !set | write.value & set }
}
