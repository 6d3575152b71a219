//! What a drive holds and its motor does, from what it has carried out and what befell it.

use crate::faults::Time;
use crate::faults::manual::{Deed, HD1_MODE};
use crate::faults::plant::Station;
use dpgate_core::profile::Write;
use dpgate_sim::drive::{Drive, Motor};

pub(super) struct DriveView {
    pub(super) motor: Motor,
    /// The output has been cut since the motor last started.
    pub(super) is_coasting: bool,
    /// The last run command was a jog.
    pub(super) is_jogging: bool,
    pub(super) is_local: bool,
    /// Its alarm history is not empty.
    pub(super) has_ever_tripped: bool,
    /// If it has restarted too quickly for the gateway to tell: the registers written since.
    pub(super) since_unseen_restart: Option<Vec<u16>>,
    pub(super) eeprom_writes: u64,
    /// The registers that the simulation writes.
    held: Vec<Write>,
    sent: Vec<Write>,
}

impl DriveView {
    pub(super) fn new(station: &Station, drive: &Drive) -> Self {
        let mut view = Self {
            motor: drive.motor(),
            is_coasting: false,
            is_jogging: false,
            is_local: false,
            has_ever_tripped: false,
            since_unseen_restart: None,
            eeprom_writes: drive.eeprom_writes(),
            held: Vec::new(),
            sent: Vec::new(),
        };
        view.read_registers(station, drive);
        view
    }

    pub(super) fn read_registers(&mut self, station: &Station, drive: &Drive) {
        let others = [station.family.setpoint(), HD1_MODE];
        let registers = station.targets.into_iter().chain(station.settings).chain(others);
        self.held.clear();
        for register in registers.filter(|&register| register != 0 && register != station.family.command()) {
            if let Some(value) = drive.register(register) {
                self.store(Write { register, value });
            }
        }
    }

    pub(super) fn value(&self, register: u16) -> Option<u16> {
        self.held.iter().find(|held| held.register == register).map(|held| held.value)
    }

    pub(super) fn holds(&self, write: Write) -> bool {
        self.value(write.register) == Some(write.value)
    }

    /// Notes a write that is sent to the drive, and returns whether the last to its register differed.
    pub(super) fn is_news(&mut self, write: Write) -> bool {
        let is_news = !self.sent.contains(&write);
        self.sent.retain(|sent| sent.register != write.register);
        self.sent.push(write);
        is_news
    }

    /// After a start-up, a loss or a missed request, every output has to go again.
    pub(super) fn forget_sent(&mut self) {
        self.sent.clear();
    }

    /// Whether a register has lost its value in a restart that the gateway could not notice.
    pub(super) fn has_secretly_lost(&self, register: u16) -> bool {
        self.since_unseen_restart.as_ref().is_some_and(|written| !written.contains(&register))
    }

    fn store(&mut self, write: Write) {
        match self.held.iter_mut().find(|held| held.register == write.register) {
            Some(held) => *held = write,
            None => self.held.push(write),
        }
    }

    pub(super) fn set_motor(&mut self, motor: Motor) {
        self.motor = motor;
        self.has_ever_tripped |= motor.fault.is_some();
        self.is_coasting = (self.is_coasting || motor.fault.is_some()) && !motor.commanded_to_run;
    }

    /// Takes a write that the drive has carried out, and returns how long it is deaf after it.
    pub(super) fn carry_out(&mut self, station: &Station, write: Write) -> Time {
        let family = station.family;
        self.store(Write { register: station.unaliased(write.register), ..write });
        if let Some(written) =
            self.since_unseen_restart.as_mut().filter(|written| !written.contains(&write.register))
        {
            written.push(write.register);
        }
        match family.deed(write) {
            Deed::Run => self.is_jogging = family.is_jog(write),
            Deed::Coast => self.is_coasting = true,
            Deed::Reset if family.restarts_on_reset() => {
                self.is_coasting = true;
                self.store(Write { register: family.setpoint(), value: 0 });
                return station.deaf_after_reset();
            }
            Deed::Reset => return station.deaf_after_reset(),
            _ => {}
        }
        0
    }
}
