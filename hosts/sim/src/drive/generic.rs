//! A drive that does whatever a profile says it does.

use std::{collections::BTreeMap, time::Duration};

use dpgate_core::profile::{Action, Flag, Limit, Profile, Quantity, Scaled, Write};

use super::{
    machine::{DC_BUS_VOLTS, HEAT_SINK_CELSIUS, Machine, Settings},
    model::{Link, Model, Refusal, WriteResult, Written},
    parameters::Parameter,
    rtu,
};

pub(super) struct Generic {
    table: Vec<u8>,
    /// What has been written to each register.
    memory: BTreeMap<u16, u16>,
}

impl Generic {
    pub(super) fn new(profile: Profile<'_>) -> Self {
        Self { table: profile.as_bytes().to_vec(), memory: BTreeMap::new() }
    }

    fn profile(&self) -> Profile<'_> {
        Profile::new(&self.table)
    }

    /// Whether this write leaves all of an action's registers as the action would.
    fn completes(&self, action: Action, write: Write) -> bool {
        let outcome: BTreeMap<_, _> = self.profile().steps(action).map(|w| (w.register, w.value)).collect();
        outcome.contains_key(&write.register)
            && outcome.iter().all(|(register, value)| self.memory.get(register) == Some(value))
    }

    /// A register in which the profile finds readings or flags.
    fn monitor(&self, machine: &Machine, address: u16) -> Option<u16> {
        let profile = self.profile();
        let readings = Quantity::ALL.iter().filter_map(|&quantity| {
            let scaled = profile.reading(quantity).filter(|scaled| scaled.register == address)?;
            Some(place(scaled, measure(machine, quantity)))
        });
        let numbers = readings.reduce(|word, part| word | part);

        let tests = |flag| profile.tests(flag).filter(|(pattern, _)| pattern.register == address);
        let flag_bits = Flag::ALL.iter().flat_map(|&flag| tests(flag)).fold(0, |bits, (p, _)| bits | p.mask);
        if flag_bits == 0 {
            return numbers;
        }
        // Flags may be bits or codes, and may overlap, so look for a word that reads right.
        let reads_right = |&word: &u16| {
            Flag::ALL.iter().filter(|&&flag| tests(flag).next().is_some()).all(|&flag| {
                tests(flag).any(|(pattern, sense)| pattern.matches(word) == sense) == is_set(machine, flag)
            })
        };
        let next_subset = |&bits: &u16| (bits != flag_bits).then(|| bits.wrapping_sub(flag_bits) & flag_bits);
        let base = numbers.unwrap_or(0);
        let mut words = std::iter::successors(Some(0), next_subset).map(|bits| base ^ bits);
        Some(words.find(reads_right).unwrap_or(base))
    }
}

/// A quantity in dpgate's unit for it.
fn measure(machine: &Machine, quantity: Quantity) -> i32 {
    let value = match quantity {
        Quantity::Frequency => machine.output_hz() * 100.0,
        Quantity::Setpoint => machine.settings().setpoint_hz * 100.0,
        Quantity::Current => machine.amps() * 100.0,
        Quantity::DcBus => DC_BUS_VOLTS * 10.0,
        Quantity::Voltage => machine.volts() * 10.0,
        Quantity::Speed => machine.rpm(),
        Quantity::Torque => machine.torque() * 1000.0,
        Quantity::Temperature => f64::from(HEAT_SINK_CELSIUS) * 10.0,
        Quantity::Fault => machine.fault_code().into(),
        _ => 0.0,
    };
    value.round() as i32
}

fn is_set(machine: &Machine, flag: Flag) -> bool {
    match flag {
        Flag::Running => machine.is_driving(),
        Flag::Reverse => measure(machine, Quantity::Frequency) < 0,
        Flag::Faulted => machine.is_tripped(),
        Flag::Remote => machine.settings().link_commands,
        Flag::Stopping => machine.is_driving() && !machine.is_commanded(),
        _ => false,
    }
}

/// The value as the bits of its register.
fn place(scaled: Scaled, value: i32) -> u16 {
    let raw = scaled.encode(if scaled.signed { value } else { value.abs() }).unwrap_or(0x7FFF);
    raw.wrapping_shl(scaled.mask.trailing_zeros()) & scaled.mask
}

impl Model for Generic {
    fn link(&self) -> Link {
        let limit = |limit| self.profile().limit(limit);
        let lacks_write = limit(Limit::WriteFunction) == u16::from(rtu::WRITE_BLOCK);
        Link {
            functions: if lacks_write { &[rtu::READ, rtu::WRITE_BLOCK] } else { Link::STANDARD.functions },
            max_read: limit(Limit::MaxRead),
            gap: Duration::from_millis(limit(Limit::GapMs).into()),
            ..Link::STANDARD
        }
    }

    fn parameters(&self, _: u8) -> Vec<Parameter> {
        Vec::new()
    }

    fn settings(&self, machine: &Machine) -> Settings {
        let setpoint = self.profile().setpoint().map_or(0, |(scaled, _)| scaled.decode(machine.setpoint));
        Settings {
            link_commands: true,
            setpoint_hz: f64::from(setpoint) / 100.0,
            ramp_hz: 50.0,
            accel_s: 2.0,
            decel_s: 2.0,
            ..Settings::default()
        }
    }

    fn read(&self, machine: &Machine, address: u16) -> Option<u16> {
        self.monitor(machine, address).or(self.memory.get(&address).copied()).or(Some(0))
    }

    fn write(&mut self, machine: &mut Machine, address: u16, value: u16) -> WriteResult {
        if let Some((scaled, max)) = self.profile().setpoint().filter(|(s, _)| s.register == address) {
            if scaled.decode(value).abs() > max.into() {
                return Err(Refusal::Range);
            }
            machine.setpoint = value;
        }
        self.memory.insert(address, value);

        let write = Write { register: address, value };
        let effect = self.profile().effect(write);
        let quick = self.completes(Action::QuickStop, write);
        if effect.trip {
            machine.trip(1);
        } else if effect.emergency && !quick {
            machine.cut_output();
        } else if effect.stop || quick || self.completes(Action::Stop, write) {
            machine.stop();
        } else if self.completes(Action::Forward, write) {
            machine.run_lines(true, false);
        } else if self.completes(Action::Reverse, write) {
            machine.run_lines(false, true);
        }
        if effect.reset {
            machine.reset();
        }
        Ok(match (effect.unanswered, effect.reset && self.profile().limit(Limit::RestartMs) >= 1000) {
            (true, true) => Written::Restart,
            (true, false) => Written::Unanswered,
            (false, _) => Written::Done,
        })
    }

    fn restart(&mut self, _: &mut Machine) {
        // Only the registers that the profile calls volatile or controls are forgotten.
        let profile = Profile::new(&self.table);
        self.memory.retain(|&address, _| !profile.is_volatile(address) && !profile.is_control(address));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::drive::{Drive, MODELS};
    use dpgate_core::plugin::{self, Register};

    /// Running, faulted, frequency and fault code, as the profile reads them.
    fn seen(drive: &Drive, profile: Profile<'_>) -> (bool, bool, i32, i32) {
        let flags = Flag::ALL.iter().flat_map(|&flag| profile.tests(flag)).map(|(p, _)| p.register);
        let readings = Quantity::ALL.iter().filter_map(|&q| profile.reading(q)).map(|s| s.register);
        let registers: Vec<_> =
            flags.chain(readings).map(|a| Register::new(a, drive.register(a), None)).collect();
        let view = plugin::Drive::new(&registers, plugin::Link::Good);
        let (flag, quantity) = (|f| view.flag(profile, f).unwrap(), |q| view.quantity(profile, q).unwrap());
        (flag(Flag::Running), flag(Flag::Faulted), quantity(Quantity::Frequency), quantity(Quantity::Fault))
    }

    #[test]
    fn a_drive_made_from_any_built_in_profile_runs_reverses_trips_and_stops() {
        for name in MODELS {
            let profile = dpgate_profiles::builtin(name).unwrap();
            let (setpoint, _) = profile.setpoint().unwrap();
            let mut drive = Drive::from_profile(profile, 1);
            let mut now = Duration::ZERO;
            let mut order = |drive: &mut Drive, frequency, action| {
                assert!(drive.set_register(setpoint.register, setpoint.encode(frequency).unwrap()));
                profile.steps(action).for_each(|w| assert!(drive.set_register(w.register, w.value)));
                now += Duration::from_secs(5);
                drive.advance(now);
                seen(drive, profile)
            };
            assert_eq!(order(&mut drive, 2500, Action::Forward), (true, false, 2500, 0), "{name}");
            let (frequency, action) =
                if setpoint.signed { (-2500, Action::Forward) } else { (2500, Action::Reverse) };
            assert_eq!(order(&mut drive, frequency, action), (true, false, -2500, 0), "{name}");
            assert_eq!(drive.motor().hz, -25.0, "{name}");
            assert_eq!(order(&mut drive, 2500, Action::Stop), (false, false, 0, 0), "{name}");
            drive.trip(6, Duration::ZERO);
            assert_eq!(order(&mut drive, 2500, Action::Forward), (false, true, 0, 6), "{name}");
            assert_eq!(order(&mut drive, 2500, Action::Reset), (false, false, 0, 0), "{name}");
        }
    }
}
