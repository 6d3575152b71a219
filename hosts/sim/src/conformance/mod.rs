//! Puts a plugin through the rules that keep a motor safe, in the real gateway on a virtual clock.
//!
//! ```
//! # use dpgate_core::{plugin::Plugin, profile::Profile};
//! use dpgate_sim::conformance::Conformance;
//!
//! # fn test<MyPlugin: Plugin + 'static>(profile: Profile<'static>) {
//! Conformance::new::<MyPlugin>(profile).run(&[&[0x0002, 2500]]).stop(&[0x0001, 2500]).check();
//! # }
//! ```
//!
//! Rule 10 is left out, since no answer of a plugin bears on it.

use crate::drive::Drive;
use crate::rig::{Member, Rig, Traffic};
use dpgate_core::event::Cause;
use dpgate_core::plugin::{Description, Layout, MasterLoss, Objection, Pkw, Plugin, Session, Setup};
use dpgate_core::profile::{Action, Profile, Write};
use std::time::Duration;

const ADDRESS: u8 = 3;
/// How long each step's outputs are held, in milliseconds.
const HOLD: u64 = 3000;

const CLEAR_DATA: u8 = 0x02;
const EXT_DIAG: u8 = 0x08;
const STAT_DIAG: u8 = 0x02;

type Verdict = Result<(), String>;

macro_rules! require {
    ($condition:expr, $($seen:tt)+) => {
        if !$condition {
            return Err(format!($($seen)+));
        }
    };
}

/// A conformance test of one plugin with one profile.
#[must_use = "nothing is tested until `check` is called"]
pub struct Conformance {
    description: &'static Description,
    make_plugin: fn(&Setup) -> Result<Box<dyn Plugin>, Objection>,
    check_parameters: fn(&[u8]) -> Result<(), Objection>,
    make_drive: Box<dyn Fn() -> Drive>,
    setup: Setup,
    parameters: Vec<u8>,
    module: usize,
    run: Vec<Vec<u16>>,
    stop: Option<Vec<u16>>,
    read: Option<(Pkw, u16)>,
    write: Option<(Pkw, Write)>,
}

impl Conformance {
    /// A test with the default parameters, the first module and [`Drive::from_profile`].
    pub fn new<P: Plugin + 'static>(profile: Profile<'static>) -> Self {
        Self {
            description: P::description(),
            make_plugin: |setup| Ok(Box::new(P::new(setup)?)),
            check_parameters: P::check_parameters,
            make_drive: Box::new(move || Drive::from_profile(profile, 1)),
            setup: Setup::new(profile, ADDRESS),
            parameters: P::description().default_parameters().collect(),
            module: 0,
            run: Vec::new(),
            stop: None,
            read: None,
            write: None,
        }
    }

    /// The PZD output words that start the motor, step by step. Words left out are 0.
    pub fn run(mut self, steps: &[&[u16]]) -> Self {
        self.run = steps.iter().map(|words| words.to_vec()).collect();
        self
    }

    /// The PZD output words that stop it.
    pub fn stop(mut self, words: &[u16]) -> Self {
        self.stop = Some(words.to_vec());
        self
    }

    /// Makes the drive, afresh for each check.
    pub fn drive(mut self, make: impl Fn() -> Drive + 'static) -> Self {
        self.make_drive = Box::new(make);
        self
    }

    /// The station's [options](Setup::options).
    pub fn options(mut self, options: &'static str) -> Self {
        self.setup.options = options;
        self
    }

    /// Set_Prm's user bytes.
    pub fn parameters(mut self, bytes: &[u8]) -> Self {
        self.parameters = bytes.to_vec();
        self
    }

    /// The module, by its index in the description.
    pub fn module(mut self, index: usize) -> Self {
        self.module = index;
        self
    }

    /// A PKW request that reads `register`, which must be able to hold 10 and 20.
    pub fn parameter_read(mut self, request: Pkw, register: u16) -> Self {
        self.read = Some((request, register));
        self
    }

    /// A PKW request that writes `value` to `register`. It is sent beside the words that stop.
    pub fn parameter_write(mut self, request: Pkw, register: u16, value: u16) -> Self {
        self.write = Some((request, Write { register, value }));
        self
    }

    /// Runs every check.
    ///
    /// # Panics
    ///
    /// At the first that fails, with the rule and what was seen.
    #[track_caller]
    pub fn check(self) {
        type Check = fn(&Conformance) -> Verdict;
        let checks: [(&str, Check); 12] = [
            ("the description", Self::is_well_described),
            ("start-up", |test| test.running().map(drop)),
            ("rule 1 (a stop is the profile's stop)", Self::stops),
            ("rule 2 (a lost master stops the drive)", Self::stops_without_master),
            ("rule 3 (an unclaimed station stops its drive)", Self::stops_unclaimed),
            ("rule 4 (a stop outlasts an outage)", Self::stops_across_outage),
            ("rule 5 (outputs are written, the setpoint first)", Self::writes_setpoint_first),
            ("rule 6 (a stop of one cycle arrives)", Self::passes_short_stop),
            ("rule 7 (unchanged outputs are repeated sparingly)", Self::repeats_sparingly),
            ("rule 8 (parameters are written once and read anew)", Self::serves_parameters),
            ("rule 9 (a lost drive is reported, and the inputs hold)", Self::reports_lost_drive),
            ("the test with arbitrary outputs", Self::survives_any_outputs),
        ];
        for (rule, check) in checks {
            if let Err(seen) = check(&self) {
                panic!("plugin \"{}\" fails {rule}: {seen}", self.description.name);
            }
        }
    }
}

/// What the checks share. All but the first check rely on the first having passed.
impl Conformance {
    fn layout(&self) -> Layout {
        self.description.modules.get(self.module).and_then(|module| module.layout()).unwrap_or_default()
    }

    fn plugin(&self) -> Result<Box<dyn Plugin>, String> {
        (self.make_plugin)(&self.setup).map_err(|objection| format!("`new` objects: {objection}"))
    }

    fn configured(&self) -> Result<Box<dyn Plugin>, String> {
        let mut plugin = self.plugin()?;
        plugin.configure(&Session::new(&self.parameters, self.module, self.layout(), 19_200));
        Ok(plugin)
    }

    fn run_words(&self) -> &[u16] {
        self.run.last().map_or(&[], Vec::as_slice)
    }

    fn stop_words(&self) -> &[u16] {
        self.stop.as_deref().unwrap_or_default()
    }

    fn telegram(&self, pkw: Pkw, pzd: &[u16]) -> Vec<u16> {
        let mut words = [if self.layout().has_pkw() { &pkw[..] } else { &[] }, pzd].concat();
        words.resize(self.layout().output_bytes() / 2, 0);
        words
    }

    /// Holds these outputs for a while, and returns the writes meanwhile.
    fn hold(&self, rig: &mut Rig, pkw: Pkw, pzd: &[u16]) -> Vec<Write> {
        rig.take_traffic();
        rig.set_outputs(ADDRESS, &self.telegram(pkw, pzd));
        writes_within(rig, HOLD)
    }

    fn started(&self) -> Result<Rig, String> {
        let (drive, plugin) = ((self.make_drive)(), self.plugin()?);
        Ok(Rig::new([Member::from_parts(
            &self.setup,
            drive,
            self.description,
            plugin,
            self.check_parameters,
        )]))
    }

    fn connected(&self) -> Result<Rig, String> {
        let mut rig = self.started()?;
        let identifiers = self.description.modules[self.module].identifiers;
        let diagnosis = rig.connect_with(ADDRESS, &self.parameters, identifiers);
        require!(diagnosis[0] & !EXT_DIAG == 0, "the slave is not ready: {:?}", rig.take_events());
        Ok(rig)
    }

    fn running(&self) -> Result<Rig, String> {
        let mut rig = self.connected()?;
        let writes: Vec<_> = self.run.iter().flat_map(|words| self.hold(&mut rig, [0; 4], words)).collect();
        require!(runs(&mut rig), "the words that run do not start the motor; written: {}", list(&writes));
        let diagnosis = rig.diagnosis(ADDRESS);
        require!(diagnosis[0] == 0, "all is well, yet the diagnosis is {diagnosis:02X?}");
        Ok(rig)
    }

    fn require_stop(&self, rig: &mut Rig, writes: &[Write], when: &str) -> Verdict {
        let stopped = writes.iter().any(|&write| self.setup.profile.effect(write).stop);
        require!(stopped, "{when}, the drive got nothing that its profile calls a stop: {}", list(writes));
        require!(!runs(rig), "{when}, the motor runs on; written: {}", list(writes));
        Ok(())
    }
}

/// The checks.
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
        // A status word may show the loss as a fault, so only zeros are held against the plugin.
        let after = rig.station(ADDRESS).inputs();
        let zeroed = before.iter().zip(after).any(|(&before, &after)| before != 0 && after == 0);
        require!(
            !zeroed,
            "the inputs went from {before:04X?} to {after:04X?}, and zeros read as \"stopped\""
        );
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

fn runs(rig: &mut Rig) -> bool {
    rig.drive(ADDRESS).motor().commanded_to_run
}

fn write_of(traffic: &Traffic) -> Option<Write> {
    traffic.write().map(|(register, value)| Write { register, value })
}

fn writes_within(rig: &mut Rig, millis: u64) -> Vec<Write> {
    rig.run(millis);
    rig.take_traffic().iter().filter_map(write_of).collect()
}

fn list(writes: &[Write]) -> String {
    let shown: Vec<_> =
        writes.iter().take(8).map(|w| format!("{:#06X} = {:#06X}", w.register, w.value)).collect();
    if shown.is_empty() { "nothing".into() } else { shown.join(", ") }
}
