//! The built-in plugins pass the conformance kit, and plugins with one flaw each do not.

use dpgate_core::plugin::{
    self, Description, Diagnosis, Link, MasterLoss, Module, Objection, Pkw, Plugin, Reads, Refusal, Setup,
    Task, Writes,
};
use dpgate_core::profile::Write;
use dpgate_sim::conformance::Conformance;
use dpgate_sim::drive::{Drive, MODELS};
use dpgate_tests::delta_parameters;

/// Once with the drive that the profile describes, and once with the one from the manual.
fn with_both_drives<P: Plugin + 'static>(name: &'static str, complete: impl Fn(Conformance) -> Conformance) {
    let test = || complete(Conformance::new::<P>(dpgate_profiles::builtin(name).unwrap()));
    test().check();
    test().drive(move || Drive::new(name, 1).unwrap()).check();
}

#[test]
fn delta_conforms() {
    for name in MODELS.iter().filter(|name| name.starts_with("delta")) {
        with_both_drives::<dpgate_delta::Delta>(name, |test| test.run(&[&[0x12, 2500]]).stop(&[1, 2500]));
    }
    for changes in [&[][..], &[(11, 0)], &[(12, 1)]] {
        with_both_drives::<dpgate_delta::Delta>("delta-vfd-b", |test| {
            test.run(&[&[0x12, 2500]])
                .stop(&[1, 2500])
                .parameters(&delta_parameters(changes))
                .parameter_read([0x1109, 0, 0, 0], 0x0109)
                .parameter_write([0x2109, 0, 0, 50], 0x0109, 50)
        });
    }
}

#[test]
fn shihlin_conforms() {
    with_both_drives::<dpgate_shihlin::Shihlin>("shihlin-pd301", |test| {
        test.run(&[&[2, 2500]])
            .stop(&[0, 2500])
            .module(2)
            .parameter_read([0x1007, 0, 0, 0], 7)
            .parameter_write([0x2007, 0, 0, 50], 7, 50)
    });
}

#[test]
fn hd1_conforms() {
    with_both_drives::<dpgate_hd1::Hd1>("imo-hd1", |test| {
        test.run(&[&[0x0101, 2500]])
            .stop(&[0x0105, 2500])
            .options("receive=1\nsend=1,2")
            .parameter_read([1, 0x000B, 0, 0], 0x000B)
            .parameter_write([4, 0x000B, 0, 50], 0x000B, 50)
    });
}

#[test]
fn profidrive_conforms_with_every_profile() {
    for name in MODELS {
        with_both_drives::<dpgate_profidrive::Profidrive>(name, |test| {
            test.run(&[&[0x047E, 0x2000], &[0x047F, 0x2000]]).stop(&[0x047E, 0x2000])
        });
    }
}

const NONE: u8 = 0;
const ODD_MODULE: u8 = 1;
const STOPS_WITH_ZERO: u8 = 2;
const HOLDS: u8 = 3;
const SULKS_WHEN_LOST: u8 = 4;
const SETPOINT_LATE: u8 = 5;
const NO_COMMAND_BITS: u8 = 6;
const TOGGLES: u8 = 7;
const STALE_READ: u8 = 8;
const ZEROES_INPUTS: u8 = 9;
const NO_DIAGNOSIS: u8 = 10;
const OVERFLOWS: u8 = 11;
const RESTARTS: u8 = 12;
const STOPS_FOR_PKW: u8 = 13;
const REPORTS_ONLY_LOSS: u8 = 14;
const ZEROES_REFUSED: u8 = 15;
const ALWAYS_SUCCEEDS: u8 = 16;

/// A plugin for a Delta drive: bit 0 of the first word runs it, and the second word is the speed.
#[derive(Default)]
struct Flawed<const FLAW: u8> {
    calls: u16,
    first_read: Option<u16>,
    parameter_failed: bool,
}

impl<const FLAW: u8> Plugin for Flawed<FLAW> {
    fn description() -> &'static Description {
        const GOOD: &[Module] = &[Module::new("PPO 1", &[0xF3, 0xF1]).with_pkw()];
        const ODD: &[Module] = &[Module::new("one byte", &[0x30])];
        &const {
            let modules = if FLAW == ODD_MODULE { ODD } else { GOOD };
            let description = Description::new("flawed", "", 1, modules).with_diagnosis(2);
            if FLAW == RESTARTS { description.with_starts_once() } else { description }
        }
    }

    fn new(_: &Setup) -> Result<Self, Objection> {
        Ok(Self::default())
    }

    fn on_master_loss(&self) -> Option<MasterLoss> {
        (FLAW == HOLDS).then_some(MasterLoss::Hold)
    }

    fn command_bits(&self, index: usize) -> u16 {
        (index == 0 && FLAW != NO_COMMAND_BITS).into()
    }

    fn outputs(&mut self, pzd: &[u16], drive: &plugin::Drive<'_>, writes: &mut Writes) {
        self.calls = self.calls.saturating_add(1);
        if FLAW == SULKS_WHEN_LOST && drive.link.is_lost() {
            return;
        }
        if FLAW != SETPOINT_LATE || self.calls > 10 {
            writes.set(0x2001, pzd[1]);
        }
        let runs = pzd[0] & 1 == 1 && !(FLAW == STOPS_FOR_PKW && self.parameter_failed);
        if FLAW == RESTARTS && runs && drive.idle {
            return writes.set(0x2000, 0x0001);
        }
        writes.set(0x2000, if runs { 0x12 } else { (FLAW != STOPS_WITH_ZERO).into() });
        if FLAW == TOGGLES {
            writes.set(0x0109, self.calls / 8 % 2 + 1);
        }
        if FLAW == OVERFLOWS && pzd[0] == 0xFFFF {
            (0..20).for_each(|register| writes.set(register, 0));
        }
    }

    fn reads(&self, reads: &mut Reads) {
        reads.register(0x2101);
        reads.register(0x2103);
    }

    fn inputs(&mut self, drive: &plugin::Drive<'_>, pzd: &mut [u16]) {
        let zeroes = (FLAW == ZEROES_INPUTS && drive.link.is_lost())
            || (FLAW == ZEROES_REFUSED && drive.refuses(0x2103));
        pzd[0] = drive.register(0x2103).filter(|_| !zeroes).unwrap_or(0);
    }

    fn parameter_task(&mut self, [task, register, _, value]: Pkw, _: &plugin::Drive<'_>) -> Task {
        match task {
            1 => Task::Read(register),
            2 => Task::Write(Write { register, value }),
            _ => Task::Answer([0; 4]),
        }
    }

    fn parameter_answer(&mut self, request: Pkw, result: Result<u16, Refusal>) -> Pkw {
        self.parameter_failed = result.is_err();
        let value = result.unwrap_or(if FLAW == ALWAYS_SUCCEEDS { request[3] } else { 0 });
        [1, request[1], 0, if FLAW == STALE_READ { *self.first_read.get_or_insert(value) } else { value }]
    }

    fn diagnose(&self, drive: &plugin::Drive<'_>) -> Diagnosis {
        let silent = drive.link == Link::Good
            || FLAW == NO_DIAGNOSIS
            || (FLAW == REPORTS_ONLY_LOSS && !drive.link.is_lost());
        if silent { Diagnosis::NONE } else { Diagnosis::fault(&drive.link.to_bytes()) }
    }
}

fn check<const FLAW: u8>() {
    Conformance::new::<Flawed<FLAW>>(dpgate_profiles::builtin("delta-vfd-b").unwrap())
        .run(&[&[0x0001, 2500]])
        .stop(&[0x0000, 2500])
        .parameter_read([1, 0x0109, 0, 0], 0x0109)
        .parameter_write([2, 0x0109, 0, 50], 0x0109, 50)
        .check();
}

#[test]
fn each_flaw_fails_its_own_check() {
    check::<NONE>();
    let flawed: [(fn(), &str); 16] = [
        (check::<ODD_MODULE>, "the description"),
        (check::<STOPS_WITH_ZERO>, "guarantee 1 (a stop is"),
        (check::<HOLDS>, "guarantee 1 (a lost master"),
        (check::<SULKS_WHEN_LOST>, "guarantee 1 (a stop outlasts"),
        (check::<NO_COMMAND_BITS>, "guarantee 1 (a stop of one cycle"),
        (check::<SETPOINT_LATE>, "guarantee 2 (the setpoint goes"),
        (check::<RESTARTS>, "guarantee 2 (a plugin that starts once"),
        (check::<STOPS_FOR_PKW>, "guarantee 3"),
        (check::<REPORTS_ONLY_LOSS>, "guarantee 4"),
        (check::<ZEROES_INPUTS>, "guarantee 5 (a lost drive"),
        (check::<NO_DIAGNOSIS>, "guarantee 5 (a lost drive"),
        (check::<ZEROES_REFUSED>, "guarantee 5 (inputs that"),
        (check::<TOGGLES>, "guarantee 6 (unchanged"),
        (check::<STALE_READ>, "guarantee 6 (parameters"),
        (check::<ALWAYS_SUCCEEDS>, "guarantee 6 (a refused write"),
        (check::<OVERFLOWS>, "the test with arbitrary outputs"),
    ];
    for (check, name) in flawed {
        let message = std::panic::catch_unwind(check).expect_err(name).downcast::<String>().unwrap();
        assert!(message.starts_with(&format!("plugin \"flawed\" fails {name}")), "{name}: {message}");
    }
}
