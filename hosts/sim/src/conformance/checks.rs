//! What each check does to the plugin, and what it requires.

use super::{ADDRESS, Conformance, EXT_DIAG, HOLD, STAT_DIAG, Verdict, list, runs, write_of, writes_within};
use crate::drive::Quirk;
use crate::rig::Rig;
use dpgate_core::event::Cause;
use dpgate_core::plugin::{Link, MasterLoss};
use dpgate_core::profile::{Action, Write};
use std::time::Duration;

const CLEAR_DATA: u8 = 0x02;
const READ: u8 = 0x03;

type Check = fn(&Conformance) -> Verdict;

pub(super) const ALL: [(&str, Check); 18] = [
    ("the description", Conformance::is_well_described),
    ("start-up", |test| test.running().map(drop)),
    ("guarantee 1 (a stop is the profile's stop)", Conformance::stops),
    ("guarantee 1 (a lost master stops the drive)", Conformance::stops_without_master),
    ("guarantee 1 (an unclaimed station stops its drive)", Conformance::stops_unclaimed),
    ("guarantee 1 (a stop outlasts an outage)", Conformance::stops_across_outage),
    ("guarantee 1 (a stop of one cycle arrives)", Conformance::passes_short_stop),
    ("guarantee 2 (the setpoint goes before the start)", Conformance::writes_setpoint_first),
    ("guarantee 2 (a drive that has restarted gets its setpoint first)", Conformance::survives_restart),
    ("guarantee 2 (a plugin that starts once leaves a stopped motor alone)", Conformance::starts_only_once),
    ("guarantee 3 (a missed request or a parameter stops no motor)", Conformance::keeps_running),
    ("guarantee 5 (a lost drive is reported, and the inputs hold)", Conformance::reports_lost_drive),
    ("guarantee 4 (outputs that do not arrive are reported)", Conformance::reports_refused_outputs),
    ("guarantee 5 (inputs that cannot be read are reported, and hold)", Conformance::reports_refused_inputs),
    ("guarantee 6 (unchanged outputs are repeated sparingly)", Conformance::repeats_sparingly),
    ("guarantee 6 (parameters are written once and read anew)", Conformance::serves_parameters),
    ("guarantee 6 (a refused write is no success)", Conformance::reports_refused_parameter),
    ("the test with arbitrary outputs", Conformance::survives_any_outputs),
];

impl Conformance {
    fn is_well_described(&self) -> Verdict {
        self.description.validate()?;
        require!(self.module < self.description.modules.len(), "it has no module {}", self.module);
        require!(!self.run.is_empty() && self.stop.is_some(), "call `run` and `stop` before `check`");
        let room = self.layout().output_words();
        let fits = self.run.iter().chain(&self.stop).all(|words| words.len() <= room);
        require!(fits, "the module has only {room} PZD output words; give `run` and `stop` no PKW words");
        let asks = self.read.is_some() || self.write.is_some();
        require!(!asks || self.layout().has_pkw(), "the module has no PKW; choose another with `module`");
        self.plugin().map(drop)
    }

    fn stops(&self) -> Verdict {
        let mut rig = self.running()?;
        let writes = self.hold(&mut rig, [0; 4], self.stop_words());
        self.require_stop(&mut rig, &writes, "after the words that stop")?;
        rig.run(2 * HOLD);
        self.run.iter().for_each(|words| _ = self.hold(&mut rig, [0; 4], words));
        require!(runs(&mut rig), "once stopped, the motor does not start again");
        Ok(())
    }

    fn stops_without_master(&self) -> Verdict {
        // Defaults are nobody's explicit wish.
        let explicit = !self.description.default_parameters().eq(self.parameters.iter().copied());
        let holds = explicit && self.configured()?.on_master_loss() == Some(MasterLoss::Hold);
        type Loss = (&'static str, bool, fn(&mut Rig));
        let losses: [Loss; 5] = [
            ("after the watchdog expired", true, |rig| rig.vanish(ADDRESS)),
            ("after the DP port was lost", true, |rig| rig.disconnect(Cause::PortLost)),
            ("on exit", true, Rig::exit),
            ("after Clear_Data", false, |rig| rig.global_control(CLEAR_DATA)),
            ("after a fail-safe telegram", false, |rig| rig.set_outputs(ADDRESS, &[])),
        ];
        for (when, may_hold, lose) in losses {
            let mut rig = self.running()?;
            lose(&mut rig);
            let writes = writes_within(&mut rig, HOLD);
            if holds && may_hold {
                require!(runs(&mut rig), "{when}, the motor stops although the parameters say hold");
            } else {
                self.require_stop(&mut rig, &writes, when)?;
            }
        }
        Ok(())
    }

    fn stops_unclaimed(&self) -> Verdict {
        let mut rig = self.started()?;
        for write in self.setup.profile.steps(Action::Forward) {
            rig.drive(ADDRESS).set_register(write.register, write.value);
        }
        let early = writes_within(&mut rig, 2999);
        require!(early.is_empty(), "written before any master came: {}", list(&early));
        let writes = writes_within(&mut rig, HOLD);
        self.require_stop(&mut rig, &writes, "3 s after the start")
    }

    fn stops_across_outage(&self) -> Verdict {
        let mut rig = self.running()?;
        rig.drive(ADDRESS).set_connected(false);
        rig.run(HOLD);
        self.hold(&mut rig, [0; 4], self.stop_words());
        // Stat_Diag may have kept the words from the gateway, and "hold" the motor running.
        let held_back = rig.known_diagnosis(ADDRESS)[1] & STAT_DIAG != 0;
        let holds = held_back && self.configured()?.on_master_loss() == Some(MasterLoss::Hold);
        let owed = rig.station(ADDRESS).owes_stop();
        require!(owed || holds, "the words that stop made no stop while the drive was lost");
        rig.drive(ADDRESS).set_connected(true);
        let writes = writes_within(&mut rig, HOLD);
        self.require_stop(&mut rig, &writes, "after the drive came back")
    }

    fn writes_setpoint_first(&self) -> Verdict {
        let (mut rig, profile) = (self.connected()?, self.setup.profile);
        let is_setpoint =
            |write: &Write| profile.setpoint().is_some_and(|(at, _)| at.register == write.register);
        let starts = |&write: &Write| profile.effect(write).motion && !profile.effect(write).stop;
        let mut writes = Vec::new();
        for words in &self.run {
            let (was_running, before) = (runs(&mut rig), writes.len());
            writes.extend(self.hold(&mut rig, [0; 4], words));
            let start = writes[before..].iter().position(starts).filter(|_| !was_running && runs(&mut rig));
            if let (Some(start), Some(setpoint)) = (start, writes.iter().position(is_setpoint)) {
                require!(
                    setpoint < before + start,
                    "the motor started without its setpoint: {}",
                    list(&writes)
                );
            }
        }
        // A register that is no longer named is not written again after an outage either.
        let later = writes_within(&mut rig, HOLD);
        if let Some(&setpoint) = writes.iter().rfind(|write| is_setpoint(write)) {
            let kept = !profile.is_volatile(setpoint.register) || later.contains(&setpoint);
            require!(
                kept,
                "the setpoint was written only once; name every register in every call of `outputs`"
            );
        }
        Ok(())
    }

    fn survives_restart(&self) -> Verdict {
        let mut rig = self.running()?;
        let Some((setpoint, _)) = self.setup.profile.setpoint() else { return Ok(()) };
        let wanted = rig.drive(ADDRESS).motor().target_hz;
        if rig.station(ADDRESS).setpoint().is_none() {
            return Ok(());
        }
        let stored = setpoint.encode(if wanted.abs() > 30.0 { 1000 } else { 4500 }).unwrap_or_default();
        let now = rig.now();
        rig.drive(ADDRESS).reboot(Duration::from_millis(150), stored, now);
        for _ in 0..HOLD {
            rig.run(1);
            let motor = rig.drive(ADDRESS).motor();
            require!(
                !motor.commanded_to_run || motor.target_hz == wanted,
                "the motor heads for {} Hz instead of {wanted} Hz",
                motor.target_hz
            );
        }
        Ok(())
    }

    fn starts_only_once(&self) -> Verdict {
        if !self.description.starts_once {
            return Ok(());
        }
        let mut rig = self.running()?;
        let now = rig.now();
        rig.drive(ADDRESS).press_stop(now);
        let writes = writes_within(&mut rig, 3 * HOLD);
        require!(!runs(&mut rig), "it restarts the motor against the STOP key: {}", list(&writes));
        Ok(())
    }

    fn keeps_running(&self) -> Verdict {
        let mut rig = self.running()?;
        let mut is_first = true;
        let ignored = self.read.map(|(_, register)| register);
        rig.drive(ADDRESS).misbehave(move |request| {
            let is_ignored = request.function == READ && Some(request.register) == ignored;
            (std::mem::take(&mut is_first) || is_ignored).then_some(Quirk::Ignore)
        });
        let request = self.read.map_or([0; 4], |(request, _)| request);
        rig.set_outputs(ADDRESS, &self.telegram(request, self.run_words()));
        for _ in 0..HOLD {
            rig.run(1);
            require!(runs(&mut rig), "the motor was stopped: {:?}", rig.take_events());
        }
        Ok(())
    }

    fn reports_refused_outputs(&self) -> Verdict {
        for quirk in [Quirk::Refuse(3), Quirk::Ignore] {
            let mut rig = self.running()?;
            rig.drive(ADDRESS).misbehave(move |request| (request.function != READ).then_some(quirk));
            self.hold(&mut rig, [0; 4], self.stop_words());
            let diagnosis = rig.diagnosis(ADDRESS);
            require!(
                diagnosis[0] & EXT_DIAG != 0,
                "the drive takes no write, and `diagnose` does not say so"
            );
            self.require_declared(&diagnosis)?;
        }
        Ok(())
    }

    fn reports_refused_inputs(&self) -> Verdict {
        let mut rig = self.running()?;
        let before = rig.station(ADDRESS).inputs().to_vec();
        rig.drive(ADDRESS).misbehave(|request| (request.function == READ).then_some(Quirk::Refuse(4)));
        rig.run(HOLD);
        require_held(&before, rig.station(ADDRESS).inputs())?;
        let is_reported = rig.diagnosis(ADDRESS)[0] & EXT_DIAG != 0;
        // A plugin that reads nothing has no inputs to grow old.
        let is_refused = rig.station(ADDRESS).link() != Link::Good;
        require!(is_reported || !is_refused, "the drive refuses every read, and `diagnose` does not say so");
        Ok(())
    }

    fn reports_refused_parameter(&self) -> Verdict {
        let Some((request, write)) = self.write else { return Ok(()) };
        let mut responses = Vec::new();
        for refuses in [false, true] {
            let mut rig = self.connected()?;
            rig.drive(ADDRESS).misbehave(move |request| {
                (refuses && request.function != READ && request.register == write.register)
                    .then_some(Quirk::Refuse(2))
            });
            self.hold(&mut rig, [0; 4], self.stop_words());
            self.hold(&mut rig, request, self.stop_words());
            responses.push(rig.inputs(ADDRESS)[..4].to_vec());
        }
        require!(responses[0] != responses[1], "the response is {:04X?} either way", responses[0]);
        Ok(())
    }

    fn passes_short_stop(&self) -> Verdict {
        let plugin = self.configured()?;
        let word = |words: &[u16], index: usize| words.get(index).copied().unwrap_or(0);
        let change = |index| word(self.run_words(), index) ^ word(self.stop_words(), index);
        let marked =
            (0..self.layout().output_words()).any(|index| change(index) & plugin.command_bits(index) != 0);
        require!(marked, "the words that run and stop differ in none of its `command_bits`");

        let mut rig = self.running()?;
        rig.exchange(ADDRESS, &self.telegram([0; 4], self.stop_words()));
        let writes = self.hold(&mut rig, [0; 4], self.run_words());
        require!(
            writes.iter().any(|&write| self.setup.profile.effect(write).stop),
            "written: {}",
            list(&writes)
        );
        Ok(())
    }

    fn repeats_sparingly(&self) -> Verdict {
        let (mut rig, profile) = (self.running()?, self.setup.profile);
        for words in [self.run_words(), self.stop_words()] {
            self.hold(&mut rig, [0; 4], words);
            rig.run(HOLD);
            let mut earlier: Vec<(Duration, Write)> = Vec::new();
            for (at, write) in rig.take_traffic().iter().filter_map(|sent| Some((sent.at, write_of(sent)?))) {
                let seen = list(&[write]);
                require!(profile.is_volatile(write.register), "{seen} was repeated, and is not volatile");
                require!(!profile.effect(write).once, "the one-shot command {seen} was repeated");
                let last = earlier.iter().rfind(|(_, other)| other.register == write.register);
                let pause = last.map_or(Duration::MAX, |&(then, _)| at - then);
                require!(
                    pause >= Duration::from_millis(500),
                    "{seen} came {pause:?} after the last write there"
                );
                earlier.push((at, write));
            }
        }
        Ok(())
    }

    fn serves_parameters(&self) -> Verdict {
        let mut rig = self.connected()?;
        self.hold(&mut rig, [0; 4], self.stop_words());
        if let Some((request, register)) = self.read {
            for value in [10, 20] {
                require!(
                    rig.drive(ADDRESS).set_register(register, value),
                    "the drive has no {register:#06X}"
                );
                self.hold(&mut rig, request, self.stop_words());
                let response = &rig.inputs(ADDRESS)[..4];
                require!(
                    response[1..].contains(&value),
                    "the drive holds {value}; response: {response:04X?}"
                );
            }
        }
        if let Some((request, write)) = self.write {
            let writes = self.hold(&mut rig, request, self.stop_words());
            let times = writes.iter().filter(|&&other| other == write).count();
            require!(times == 1, "{} was written {times} times", list(&[write]));
            require!(rig.inputs(ADDRESS)[..4] != [0; 4], "the write got no response");
        }
        Ok(())
    }

    fn reports_lost_drive(&self) -> Verdict {
        let mut rig = self.running()?;
        let before = rig.station(ADDRESS).inputs().to_vec();
        rig.drive(ADDRESS).set_connected(false);
        rig.run(HOLD);
        require_held(&before, rig.station(ADDRESS).inputs())?;
        let diagnosis = rig.diagnosis(ADDRESS);
        require!(diagnosis[0] & EXT_DIAG != 0, "the drive is lost, and `diagnose` does not say so");
        self.require_declared(&diagnosis)?;

        let mut rig = self.running()?;
        rig.drive(ADDRESS).refuse_everything(Some(4));
        rig.run(HOLD);
        let diagnosis = rig.diagnosis(ADDRESS);
        require!(diagnosis[1] & STAT_DIAG == 0, "an exception halts the exchange as if the drive were lost");
        self.require_declared(&diagnosis)
    }

    fn require_declared(&self, diagnosis: &[u8]) -> Verdict {
        let (len, declared) = (diagnosis.len().saturating_sub(7), self.description.diagnosis_len);
        require!(
            len <= declared.into(),
            "the diagnosis has {len} bytes, and the description declares {declared}"
        );
        Ok(())
    }

    fn survives_any_outputs(&self) -> Verdict {
        let mut rig = self.running()?;
        let mut state = 1u32;
        let mut next_word = || {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            [0, 0x7FFF, 0x8000, 0xFFFF].get(state as usize >> 8 & 15).copied().unwrap_or((state >> 16) as u16)
        };
        for _ in 0..500 {
            let words: Vec<u16> = (0..self.layout().output_bytes() / 2).map(|_| next_word()).collect();
            rig.set_outputs(ADDRESS, &words);
            rig.run(30);
            let failed = rig.station(ADDRESS).halted() == Some(Cause::PluginFailed);
            require!(!failed, "it broke down, or named too many registers, at the outputs {words:04X?}");
        }
        Ok(())
    }
}

/// A status word may show the trouble as a fault, so only zeros are held against the plugin.
fn require_held(before: &[u16], after: &[u16]) -> Verdict {
    let zeroed = before.iter().zip(after).any(|(&before, &after)| before != 0 && after == 0);
    require!(!zeroed, "the inputs went from {before:04X?} to {after:04X?}, and zeros read as \"stopped\"");
    Ok(())
}
